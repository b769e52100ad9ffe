package layout

import (
	"flag"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add new exports to testdata/api.txt")

const apiFile = "testdata/api.txt"

// closedPackages can be imported by other modules but not used by them, so they are no
// part of the API.
var closedPackages = []string{"persistence", "server/adopt", "server/nodedir", "store/keyspace"}

// Every line of api.txt is a promise, so -update only adds lines.
func TestExportedAPIMatchesTheList(t *testing.T) {
	var exported []string
	for folder, files := range parseSource(t) {
		if isInternal(folder) || files[0].Name.Name == "main" || slices.Contains(closedPackages, folder) {
			continue
		}
		for _, file := range files {
			for _, line := range exportsOf(file) {
				exported = append(exported, folder+": "+line)
			}
		}
	}
	text, err := os.ReadFile(apiFile)
	if err != nil {
		t.Fatal(err)
	}
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	if *update {
		listed = slices.Compact(slices.Sorted(slices.Values(append(listed, exported...))))
		if err := os.WriteFile(apiFile, []byte(strings.Join(listed, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, line := range listed {
		if !slices.Contains(exported, line) {
			t.Errorf("removed or changed, which breaks programs that use it: %s", line)
		}
	}
	for _, line := range exported {
		if !slices.Contains(listed, line) {
			t.Errorf("not listed; unexport it, or promise it for good with -update: %s", line)
		}
	}
}

// Another module cannot make a value of an internal struct type. So it cannot call a
// function that takes one, nor reach the methods of what that function returns.
func TestClosedPackagesCannotBeUsedFromOutside(t *testing.T) {
	packages := parseSource(t)
	for _, folder := range closedPackages {
		for _, file := range packages[folder] {
			for _, line := range exportsOf(file) {
				if strings.HasPrefix(line, "const ") || strings.HasPrefix(line, "var ") {
					t.Errorf("%s exports %s; plain data belongs in internal/types", folder, line)
				}
			}
			for _, decl := range file.Decls {
				f, ok := decl.(*ast.FuncDecl)
				if !ok || f.Recv != nil || !f.Name.IsExported() {
					continue
				}
				closes := func(param *ast.Field) bool { return isInternalStruct(packages, file, param.Type) }
				if !slices.ContainsFunc(f.Type.Params.List, closes) {
					t.Errorf("%s.%s must take, by value, a struct from an internal package", folder, f.Name)
				}
			}
		}
	}
}

func isInternal(folder string) bool { return slices.Contains(strings.Split(folder, "/"), "internal") }

func isInternalStruct(packages map[string][]*ast.File, file *ast.File, expr ast.Expr) bool {
	qualifier, name, _ := strings.Cut(types.ExprString(expr), ".")
	for _, spec := range file.Imports {
		folder := strings.TrimPrefix(importPath(spec), module)
		if path.Base(folder) != qualifier || !isInternal(folder) {
			continue
		}
		for _, declaring := range packages[folder] {
			if slices.Contains(exportsOf(declaring), "type "+name+" struct") {
				return true
			}
		}
	}
	return false
}

// exportsOf describes each exported declaration, field and method in a line of its own.
func exportsOf(file *ast.File) (lines []string) {
	for _, decl := range file.Decls {
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			lines = append(lines, functionExports(decl)...)
		case *ast.GenDecl:
			for _, spec := range decl.Specs {
				switch spec := spec.(type) {
				case *ast.TypeSpec:
					lines = append(lines, typeExports(spec)...)
				case *ast.ValueSpec:
					lines = append(lines, valueExports(decl.Tok, spec)...)
				}
			}
		}
	}
	return lines
}

func functionExports(f *ast.FuncDecl) []string {
	if !f.Name.IsExported() {
		return nil
	}
	if f.Recv == nil {
		return []string{"func " + f.Name.Name + signature(f.Type)}
	}
	receiver := types.ExprString(f.Recv.List[0].Type)
	if !token.IsExported(strings.TrimPrefix(receiver, "*")) {
		return nil
	}
	return []string{fmt.Sprintf("method (%s) %s%s", receiver, f.Name, signature(f.Type))}
}

func typeExports(spec *ast.TypeSpec) []string {
	if !spec.Name.IsExported() {
		return nil
	}
	name := spec.Name.Name
	if spec.Assign.IsValid() {
		name += " ="
	}
	structure, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{"type " + name + " " + types.ExprString(spec.Type)}
	}
	lines := []string{"type " + name + " struct"}
	for _, field := range structure.Fields.List {
		if field.Names == nil {
			lines = append(lines, "field "+name+" embeds "+types.ExprString(field.Type))
		}
		for _, id := range field.Names {
			if id.IsExported() {
				lines = append(lines, fmt.Sprintf("field %s.%s %s", name, id, types.ExprString(field.Type)))
			}
		}
	}
	return lines
}

func valueExports(kind token.Token, spec *ast.ValueSpec) (lines []string) {
	for i, id := range spec.Names {
		if !id.IsExported() {
			continue
		}
		line := kind.String() + " " + id.Name
		if spec.Type != nil {
			line += " " + types.ExprString(spec.Type)
		}
		if kind == token.CONST && i < len(spec.Values) {
			line += " = " + types.ExprString(spec.Values[i])
		}
		lines = append(lines, line)
	}
	return lines
}

// signature leaves out the names of parameters, which are no part of the promise.
func signature(f *ast.FuncType) string {
	list := func(fields *ast.FieldList) string {
		var each []string
		for _, field := range fields.List {
			each = append(each, slices.Repeat([]string{types.ExprString(field.Type)}, max(len(field.Names), 1))...)
		}
		return "(" + strings.Join(each, ", ") + ")"
	}
	if f.Results == nil {
		return list(f.Params)
	}
	return list(f.Params) + " " + list(f.Results)
}
