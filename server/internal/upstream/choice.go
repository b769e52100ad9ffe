package upstream

import (
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/yoredb/yore/internal/settings"
)

// A choice is a role that was given at run time, as the data folder keeps it. It outlasts restarts
// for as long as the setting replicaof stays as it was. Otherwise a promoted server would go back to
// its old primary and lose its writes, and a replica would begin to take writes of its own.
//
//	started with   then told          restarted with   is a
//	replicaof a    REPLICAOF NO ONE   replicaof a      primary
//	nothing        REPLICAOF a        nothing          replica of a
//	replicaof a    REPLICAOF b        replicaof c      replica of c, and the choice is dropped
type choice struct {
	Configured string `json:"configured"`
	Chosen     string `json:"chosen"`
}

func (f *Follower) saveChoice(primary settings.Primary) error {
	if primary == f.configured {
		return f.Engine.DB.SaveRole(nil)
	}
	record, err := json.Marshal(choice{Configured: f.configured.String(), Chosen: primary.String()})
	if err != nil {
		return err
	}
	return f.Engine.DB.SaveRole(append(record, '\n'))
}

func decodeChoice(record []byte) (c choice, chosen settings.Primary, ok bool) {
	err := json.Unmarshal(record, &c)
	chosen, ok = settings.ParsePrimary(c.Chosen)
	return c, chosen, ok && err == nil
}

// primaryAtStart decides between the setting and a stored choice.
func (f *Follower) primaryAtStart() (settings.Primary, error) {
	record, err := f.Engine.DB.Role()
	if err != nil || record == nil {
		return f.configured, err
	}
	c, chosen, ok := decodeChoice(record)
	switch {
	case !ok:
		return chosen, fmt.Errorf("role.json in %s is damaged: check that replicaof gives the role that you want, and delete the file", f.Engine.Settings().Dir)
	case c.Configured != f.configured.String():
		return f.configured, f.Engine.DB.SaveRole(nil)
	}
	f.Engine.Log.Warn("keeping the role that was given at run time, in place of the setting replicaof: change the setting to match, or send REPLICAOF",
		"replicaof", cmp.Or(c.Configured, "no one"), "role", "replicaof "+cmp.Or(c.Chosen, "no one"))
	return chosen, nil
}
