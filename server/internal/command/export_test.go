package command

// For the tests of package command_test, which also need the families.
var (
	ParseSyntax = parseSyntax
	KindSuffix  = kindSuffix
)

func (cmd *Command) PlaceKeys() { cmd.placeKeys() }

func (t *Table) Families() []Family { return t.families }
