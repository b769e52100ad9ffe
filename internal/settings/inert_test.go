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
