package settings

import "testing"

func TestNamesAreDeclaredOnce(t *testing.T) {
	for _, s := range Known() {
		if Lookup(s.Name) != s {
			t.Errorf("%s is declared twice", s.Name)
		}
	}
}

func TestDirectivesTakeTheirDefaults(t *testing.T) {
	for _, s := range inert {
		v, err := Parse(map[string]string{s.Name: s.Default})
		if err != nil || s.Get(&v) != s.Default {
			t.Errorf("%s %q reads back as %q, %v", s.Name, s.Default, s.Get(&v), err)
		}
	}
}

func TestSettingADirectiveLeavesCopiesAlone(t *testing.T) {
	hz := Lookup("hz")
	first, err := Parse(map[string]string{"hz": "20"})
	second := first
	if err != nil || hz.Set(&second, "30") != nil || hz.Get(&first) != "20" || hz.Get(&second) != "30" {
		t.Errorf("hz is %s and %s, %v", hz.Get(&first), hz.Get(&second), err)
	}
}

func TestRedisRulesKeepTheLogUnlessNothingIsSaved(t *testing.T) {
	for _, c := range []struct {
		given map[string]string
		log   bool
	}{
		{map[string]string{}, true},
		{map[string]string{"appendonly": "no"}, true},
		{map[string]string{"save": "", "appendonly": "yes"}, true},
		{map[string]string{"save": "", "history": "yes"}, true},
		{map[string]string{"save": ""}, false},
	} {
		c.given["persistence-rules"] = RedisRules
		v, err := Parse(c.given)
		if err != nil || v.AppendOnly != c.log || v.History != c.log || v.SavesNothing() == c.log {
			t.Errorf("%v: log %v, history %v, saves nothing %v, %v", c.given, v.AppendOnly, v.History, v.SavesNothing(), err)
		}
		if err := Lookup("save").Set(&v, "900 1 30 5"); err != nil || v.AppendOnly != c.log || !c.log && v.SnapshotInterval.Seconds() != 30 {
			t.Errorf("%v, then save points: log %v, snapshots every %v, %v", c.given, v.AppendOnly, v.SnapshotInterval, err)
		}
	}
}
