package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
)

func writeBackupTable(w io.Writer, url string, contents storage.BackupContents) error {
	out := new(strings.Builder)
	fmt.Fprintf(out, "backup:     %s\nsize:       %s\nfiles:      %d\n", cli.Printable(url), formatSize(contents.Bytes), contents.Files)
	if contents.Forgetting > 0 {
		fmt.Fprintf(out, "forgetting: %d (keys that are hidden, and not yet erased)\n", contents.Forgetting)
	}
	for _, s := range contents.Shards {
		writeShard(out, s)
	}
	printFindings(out, storage.Report{Damage: contents.Damage})
	_, err := io.WriteString(w, out.String())
	return err
}

func writeShard(out io.Writer, s storage.BackedUpShard) {
	title := shardTitle(s)
	if !s.Live {
		title += " (no longer backs up here)"
	}
	fmt.Fprintf(out, "\n%s: %s\n", cli.Printable(title), formatSize(s.Bytes))
	row := func(kind string, from, to int64, run string) {
		line := fmt.Sprintf("  %-10s  %s to %s  %s", kind, timespec.Format(from), timespec.Format(to), run)
		fmt.Fprintln(out, strings.TrimRight(line, " "))
	}
	for i, span := range s.Spans {
		if i > 0 {
			row("gap", s.Spans[i-1].To, span.From, "")
		}
		row("restorable", span.From, span.To, "run "+span.Run)
	}
	for _, span := range s.Abandoned {
		row("abandoned", span.From, span.To, "run "+span.Run)
	}
	if s.Waiting {
		fmt.Fprintln(out, "  the newest log cannot be restored until its snapshot has been uploaded")
	}
}

func shardTitle(s storage.BackedUpShard) string {
	if s.Cluster == "" {
		return "the single server"
	}
	return fmt.Sprintf("shard %d of cluster %s", s.Shard, s.Cluster)
}

type backupJSON struct {
	URL        string            `json:"url"`
	ID         string            `json:"id"`
	Bytes      int64             `json:"bytes"`
	Files      int64             `json:"files"`
	Forgetting int64             `json:"forgetting"`
	Shards     []backupShardJSON `json:"shards"`
	Damage     []string          `json:"damage"`
}

type backupShardJSON struct {
	Cluster   string           `json:"cluster,omitempty"`
	Shard     int              `json:"shard,omitempty"`
	Live      bool             `json:"live"`
	Bytes     int64            `json:"bytes"`
	Spans     []backupSpanJSON `json:"spans"`
	Abandoned []backupSpanJSON `json:"abandoned"`
	Waiting   bool             `json:"waiting_for_snapshot"`
}

type backupSpanJSON struct {
	From string `json:"from"`
	To   string `json:"to"`
	Run  string `json:"run"`
}

func writeBackupJSON(w io.Writer, url string, c storage.BackupContents) error {
	all := backupJSON{
		URL: url, ID: c.ID, Bytes: c.Bytes, Files: c.Files, Forgetting: c.Forgetting,
		Shards: []backupShardJSON{}, Damage: append([]string{}, c.Damage...),
	}
	for _, s := range c.Shards {
		all.Shards = append(all.Shards, backupShardJSON{
			Cluster: s.Cluster, Shard: s.Shard, Live: s.Live, Bytes: s.Bytes,
			Spans: spansJSON(s.Spans), Abandoned: spansJSON(s.Abandoned), Waiting: s.Waiting,
		})
	}
	return json.NewEncoder(w).Encode(all)
}

func spansJSON(spans []storage.BackupSpan) []backupSpanJSON {
	list := make([]backupSpanJSON, len(spans))
	for i, s := range spans {
		list[i] = backupSpanJSON{From: timespec.Format(s.From), To: timespec.Format(s.To), Run: s.Run}
	}
	return list
}
