package layout

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// importRules reads the table under "Imports" in docs/architecture.md: for each folder
// that has a row, the folders that it may import.
func importRules(t *testing.T) map[string][]string {
	text, err := os.ReadFile(root + "/docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(text), "\n## Imports")
	section, _, _ = strings.Cut(section, "\n## ")
	quoted := regexp.MustCompile("`([^`]+)`")
	folders := func(cell string) (all []string) {
		for _, match := range quoted.FindAllStringSubmatch(cell, -1) {
			all = append(all, match[1])
		}
		return all
	}
	rules := make(map[string][]string)
	for line := range strings.Lines(section) {
		if cells := strings.Split(line, "|"); len(cells) == 4 {
			for _, folder := range folders(cells[1]) {
				rules[folder] = folders(cells[2])
			}
		}
	}
	return rules
}

// A row names a package by the end of its path, and covers the packages below it that have
// no row of their own.
func rowOf(rules map[string][]string, folder string) (row string, found bool) {
	for ; !found && folder != ""; folder = folder[:max(strings.LastIndex(folder, "/"), 0)] {
		for name := range rules {
			if names(name, folder) {
				row, found = name, true
			}
		}
	}
	return row, found
}

// names reports whether name is a folder's whole path, or for one inside an internal
// folder of the server or of persistence, its last element.
func names(name, folder string) bool {
	shortened := within(folder, "server/internal") || within(folder, "persistence/internal")
	return name == folder || shortened && strings.HasSuffix(folder, "/"+name) && name != "internal"
}

func TestImportsFollowTheArchitecture(t *testing.T) {
	rules, used := importRules(t), make(map[string]bool)
	for folder, files := range parseSource(t) {
		row, found := rowOf(rules, folder)
		if !found {
			t.Errorf("%s has no row in docs/architecture.md", folder)
			continue
		}
		used[row] = true
		for _, file := range files {
			for _, spec := range file.Imports {
				imported, ours := strings.CutPrefix(importPath(spec), module)
				target, _ := rowOf(rules, imported)
				if ours && target != row && target != "internal" && !slices.Contains(rules[row], target) {
					t.Errorf("%s imports %s, which docs/architecture.md does not allow", folder, imported)
				}
			}
		}
	}
	for row := range rules {
		if !used[row] {
			t.Errorf("docs/architecture.md has a row for %s, which is no package", row)
		}
	}
}
