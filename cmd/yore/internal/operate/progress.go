package operate

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/cluster/topology"
)

const barWidth = 20

// printLine prints a line, which may have text from a server.
func (o *Operator) printLine(format string, args ...any) {
	o.endProgress()
	fmt.Fprintln(o.Out, cli.Printable(fmt.Sprintf(format, args...)))
}

// progress redraws the bar on a terminal. Elsewhere it prints a line when the step
// changes, and leaves out the detail, which changes all the time.
func (o *Operator) progress(fraction float64, step, detail string) {
	if o.Width == nil {
		if step != o.shown {
			o.printLine("%s", step)
		}
	} else {
		filled := int(min(max(fraction, 0), 1) * barWidth)
		line := []rune(cli.Printable(fmt.Sprintf("[%-*s] %3.0f%% %s%s", barWidth, strings.Repeat("#", filled), 100*fraction, step, detail)))
		room := cmp.Or(o.Width(), 80) - 1 // a line that wraps cannot be redrawn
		fmt.Fprintf(o.Out, "\r%s\x1b[K", string(line[:min(len(line), room)]))
	}
	o.shown = step
}

func (o *Operator) endProgress() {
	if o.Width != nil && o.shown != "" {
		fmt.Fprint(o.Out, "\r\x1b[K")
		o.shown = ""
	}
}

func (o *Operator) showCopying(s topology.State) {
	if s.ToCopy > 0 {
		tenths := 10 * s.Copied / s.ToCopy
		step := "copying"
		if o.Width == nil {
			step = fmt.Sprintf("copying: %d%%", 10*tenths)
		}
		o.progress(float64(s.Copied)/float64(s.ToCopy), step, ": "+copied(s))
	}
}

func copied(s topology.State) string {
	return fmt.Sprintf("%.1f of %.1f MB copied", float64(s.Copied)/1e6, float64(s.ToCopy)/1e6)
}

// showJob shows how far a job is by the latest map, or else as it was ordered.
func (o *Operator) showJob(job *topology.Job, s nodeReports) {
	if m := o.latest.Map; m != nil && m.Job != nil && m.Job.Title == job.Title {
		job = m.Job
	}
	var copying topology.State
	var trouble string
	for _, r := range s {
		own := r.States[r.Self.ID]
		copying.Copied, copying.ToCopy = copying.Copied+own.Copied, copying.ToCopy+own.ToCopy
		trouble = max(trouble, r.JobError)
	}
	if trouble != "" && trouble != o.jobError {
		o.printLine("Held up: %s", trouble)
	}
	o.jobError = trouble
	done, detail := float64(job.Done), ""
	if copying.ToCopy > 0 {
		if detail = "; " + copied(copying); len(job.NewShards) == 0 {
			done += float64(copying.Copied) / float64(copying.ToCopy)
		}
	}
	o.progress(min(done/float64(max(len(job.Moves), 1)), 1), currentStep(job), detail)
}

func currentStep(job *topology.Job) string {
	switch {
	case len(job.NewShards) > 0:
		return "forming " + shards(job.NewShards)
	case len(job.Fixes) > 0:
		return "assigning slots"
	case job.Done >= 0 && job.Done < len(job.Moves):
		m := job.Moves[job.Done]
		return fmt.Sprintf("move %d of %d, from shard %d to %d", job.Done+1, len(job.Moves), m.From, m.To)
	case job.Retire != 0:
		return fmt.Sprintf("retiring shard %d", job.Retire)
	case job.Snapshot:
		return "saving"
	}
	return "finishing"
}

// showPlan sums up what is left of a job, with a line for each pair of shards.
func (o *Operator) showPlan(job *topology.Job, order topology.Order) {
	if job.IsEmpty() {
		o.printLine("There is nothing to do.")
		return
	}
	o.printLine("Plan:")
	size := order.Replicas + 1
	for i, id := range job.NewShards {
		var addrs []string
		if len(job.NewShards)*size == len(order.Nodes) { // or else some have been formed
			for _, n := range order.Nodes[i*size:][:size] {
				addrs = append(addrs, " "+o.addr(n))
			}
		}
		verb := "form"
		if slices.Contains(job.Restored, id) {
			verb = "restore"
		}
		o.printLine("%s", strings.TrimSuffix(fmt.Sprintf("  %s shard %d:%s", verb, id, strings.Join(addrs, ",")), ":"))
	}
	for _, fix := range job.Fixes {
		if !fix.Drop.Empty() {
			o.printLine("  erase the earlier copy of slots %v from shard %d", fix.Drop, fix.Shard)
		}
		if !fix.Take.Empty() {
			o.printLine("  give slots %v to shard %d, with no keys", fix.Take, fix.Shard)
		}
	}
	var sums []topology.Move
	for _, m := range job.Moves[min(max(job.Done, 0), len(job.Moves)):] {
		if i := slices.IndexFunc(sums, func(s topology.Move) bool { return s.From == m.From && s.To == m.To }); i >= 0 {
			sums[i].Ranges, sums[i].Keys = sums[i].Ranges.Union(m.Ranges), sums[i].Keys+m.Keys
		} else {
			sums = append(sums, m)
		}
	}
	for _, m := range sums {
		o.printLine("  move %d slots, with about %d keys, from shard %d to shard %d: %v", m.Ranges.Len()*slot.PerRange, m.Keys, m.From, m.To, m.Ranges)
	}
	if job.Retire != 0 {
		o.printLine("  retire shard %d", job.Retire)
	}
}

// shards formats shard IDs, as in "shards 2, 3".
func shards(ids []int) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = strconv.Itoa(id)
	}
	if len(ids) == 1 {
		return "shard " + names[0]
	}
	return "shards " + strings.Join(names, ", ")
}
