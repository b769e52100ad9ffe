package operate

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
)

const (
	// unresponsive is how long a node that has an order may leave its reports unanswered.
	unresponsive = 10 * time.Second
	// hearsay is how long news may take to reach every node that is in touch.
	hearsay = 3 * time.Second
)

// An errand is an order, and how to see it through.
type errand struct {
	topology.Order
	// done, if set, tells that the order has had its effect, and must not be sent again.
	done func(*topology.Report) bool
	// watch, if set, is the address of a node whose copying is shown meanwhile.
	watch string
}

type outcome struct {
	job *topology.Job // nil for an order that is over
	err error
}

// deliver sends an order to the entry. If that falls silent, it tries the others.
func (o *Operator) deliver(ctx context.Context, e errand) (*topology.Job, error) {
	to := o.entry
	for {
		out := o.attend(ctx, to, e)
		if !isSilence(out.err) {
			return out.job, out.err
		}
		if ctx.Err() != nil {
			return nil, errInterrupted
		}
		o.say("%v; trying again", out.err)
		// The order may have arrived, and its effect needs time to show.
		var s survey
		for since := time.Now(); ; {
			var err error
			if s, err = o.next(ctx); err != nil {
				return nil, err
			}
			if e.done != nil && e.done(o.latest) {
				return nil, nil
			}
			if to = o.chooseNode(s, e.Verb); to != "" && time.Since(since) >= hearsay {
				break
			}
		}
	}
}

// chooseNode returns the address of a node that can take an order now, or "".
func (o *Operator) chooseNode(s survey, verb topology.Verb) string {
	for _, addr := range append([]string{o.entry}, slices.Sorted(maps.Keys(s))...) {
		if r := s[addr]; r != nil && o.isOurs(r) && (verb != topology.Create || addr == o.entry) {
			return addr
		}
	}
	return ""
}

// attend sends an order to one node, and waits for as long as that is alive.
func (o *Operator) attend(ctx context.Context, addr string, e errand) outcome {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answered := make(chan outcome, 1)
	go func() { answered <- o.send(ctx, addr, e.Order) }()
	defer o.endProgress()
	for alive := time.Now(); ; {
		select {
		case out := <-answered:
			return out
		case <-time.After(2 * pollInterval):
		}
		if _, err := o.report(ctx, addr); !isSilence(err) {
			alive = time.Now()
		} else if time.Since(alive) > unresponsive {
			return outcome{err: err}
		}
		if e.watch != "" {
			if r, err := o.report(ctx, e.watch); err == nil {
				o.showCopying(r.States[r.Self.ID])
			}
		}
	}
}

func (o *Operator) send(ctx context.Context, addr string, order topology.Order) (out outcome) {
	text, err := json.Marshal(order)
	if err != nil {
		return outcome{err: err}
	}
	reply, err := o.Call(ctx, addr, "manage", text)
	if err != nil || reply == "OK" {
		return outcome{err: err}
	}
	if err := json.Unmarshal([]byte(reply), &out.job); err != nil {
		return outcome{err: fmt.Errorf("the answer of %s cannot be read: %w", addr, err)}
	}
	return out
}

// start delivers an order that gives a job. Only a map of the version that it
// returns, or a later one, can tell that the job is over.
func (o *Operator) start(ctx context.Context, e errand) (job *topology.Job, from int64, err error) {
	if _, err := o.survey(ctx); err != nil {
		return nil, 0, err
	}
	from = version(o.latest)
	if job, err = o.deliver(ctx, e); err != nil {
		return nil, 0, err
	}
	if job == nil && o.latest.Map != nil {
		job = o.latest.Map.Job // the answer was lost
	}
	job = cmp.Or(job, new(topology.Job))
	if !isIdle(job) {
		from++
	}
	return job, from, nil
}

func isIdle(job *topology.Job) bool {
	return len(job.Found) == 0 && len(job.Moves) == 0 && job.Retire == 0 && !job.Snapshot
}

// follow returns when a job is over and every shard has a leader. It fails if the job was cancelled.
func (o *Operator) follow(ctx context.Context, job *topology.Job, from int64) error {
	isOver := func(r *topology.Report) bool {
		return r.Map != nil && r.Map.Version >= from && (r.Map.Job == nil || r.Map.Job.Title != job.Title)
	}
	err := o.await(ctx,
		func(r *topology.Report) bool { return isOver(r) && len(leaderless(r)) == 0 },
		func(s survey) {
			if !isOver(o.latest) {
				o.showJob(job, s)
			} else if ids := leaderless(o.latest); len(ids) > 0 {
				o.progress(1, "waiting for a leader of "+shards(ids), "")
			}
		})
	if err != nil {
		return err
	}
	return o.verify(job)
}

// await returns when every node that answers has seen what it waits for. It does not
// wait long for a few that have not: they may be cut off from the rest.
func (o *Operator) await(ctx context.Context, seen func(*topology.Report) bool, show func(survey)) error {
	defer o.endProgress()
	var since time.Time // that some have seen it
	s, err := o.survey(ctx)
	for ; err == nil; s, err = o.next(ctx) {
		some, all := false, true
		for _, r := range s {
			switch {
			case o.isOurs(r) && seen(r):
				some = some || version(r) == version(o.latest)
			case shardOf(o.latest, r.Self.ID) != nil:
				all = false
			}
		}
		switch {
		case !some:
			since = time.Time{}
			show(s)
		case since.IsZero():
			since = time.Now()
		}
		if some && (all && o.covers(s) || time.Since(since) >= hearsay) {
			return nil
		}
	}
	return err
}

// covers reports whether a survey asked every node that is up: it may itself have
// brought the first map that has some of them.
func (o *Operator) covers(s survey) bool {
	return !slices.ContainsFunc(nodesOf(o.latest.Map), func(n topology.Node) bool {
		return s[o.addr(n)] == nil && o.latest.States[n.ID].Role != topology.Down
	})
}

// verify tells a job that was finished from one that was cancelled.
func (o *Operator) verify(job *topology.Job) error {
	m := o.latest.Map
	undone := job.Retire != 0 && m.Shard(job.Retire) != nil || job.Snapshot && m.LastJob != job.Title
	for _, id := range job.Found {
		undone = undone || m.Shard(id) == nil
	}
	for _, move := range job.Moves {
		to := m.Shard(move.To)
		undone = undone || to == nil || !move.Ranges.Minus(to.Ranges).Empty()
	}
	if undone {
		return errors.New("the job ended before it was finished; it may have been cancelled: see yore cluster status")
	}
	return nil
}
