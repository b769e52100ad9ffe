package httpapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

type node = map[string]any

var document = decode[node](string(description))

// at walks down from n, following references. It returns nil if there is no such place.
func at(n any, path ...string) node {
	m, _ := n.(node)
	if ref, ok := m["$ref"].(string); ok {
		m = at(document, strings.Split(ref, "/")[1:]...)
	}
	if len(path) == 0 {
		return m
	}
	return at(m[path[0]], path[1:]...)
}

func list(n any) []any {
	elements, _ := n.([]any)
	return elements
}

func operation(pattern string) node {
	method, path, _ := strings.Cut(pattern, " ")
	return at(document, "paths", path, strings.ToLower(method))
}

func bodySchema(n node) node { return at(n, "content", "application/json", "schema") }

func TestDescriptionHasTheRoutes(t *testing.T) {
	described := 0
	for path := range at(document, "paths") {
		described += len(at(document, "paths", path))
	}
	if described != len(routes) {
		t.Errorf("%d operations are described, and there are %d routes", described, len(routes))
	}
	for _, ref := range regexp.MustCompile(`"#/([^"]*)"`).FindAllStringSubmatch(string(description), -1) {
		if at(document, strings.Split(ref[1], "/")...) == nil {
			t.Errorf("%s leads nowhere", ref[0])
		}
	}

	r := newRig(t).start()
	if r.expect(200, "GET /openapi.json")+"\n" != string(description) {
		t.Error("the description is not what is served")
	}
	for _, rt := range routes {
		op := operation(rt.pattern)
		if op == nil {
			t.Fatalf("%s is not described", rt.pattern)
		}
		if _, public := op["security"]; public != (rt.who != users) {
			t.Errorf("%s: the description is wrong about credentials", rt.pattern)
		}
		var query []string
		for _, p := range list(op["parameters"]) {
			if p := at(p); p["in"] == "query" && p["name"] != "db" {
				query = append(query, p["name"].(string))
			}
		}
		if !slices.Equal(query, rt.query) {
			t.Errorf("%s takes the parameters %v, not %v", rt.pattern, rt.query, query)
		}
		if strings.HasPrefix(rt.pattern, "GET") || strings.HasPrefix(rt.pattern, "HEAD") {
			continue
		}
		// A route that is sent an unknown field lists those that it knows.
		refusal := decode[node](r.expect(400, strings.Replace(rt.pattern, "{key}", "k", 1)+` {"?":1}`))["error"].(string)
		_, taken, _ := strings.Cut(refusal, "takes ")
		fields := slices.Sorted(maps.Keys(at(bodySchema(at(op, "requestBody")), "properties")))
		if got := listed(slices.Sorted(strings.SplitSeq(taken, ", "))); got != listed(fields) {
			t.Errorf("%s takes the fields %s, not %v", rt.pattern, got, fields)
		}
	}
}

// holdAgainstDescription checks a reply, and also its request if that was accepted.
func holdAgainstDescription(t testing.TB, pattern, request string, status int, body string) {
	t.Helper()
	op := operation(pattern)
	response := at(op, "responses", strconv.Itoa(status))
	if response == nil && strings.Contains(at(op, "responses", "default")["description"].(string), strconv.Itoa(status)) {
		response = at(op, "responses", "default")
	}
	if response == nil {
		t.Errorf("%s: the status %d is not described", request, status)
	} else if body != "" {
		if err := conforms(decode[any](body), bodySchema(response)); err != nil {
			t.Errorf("%s: the reply is not as described: %v", request, err)
		}
	}
	if words := strings.SplitN(request, " ", 3); status < 300 && len(words) == 3 && json.Valid([]byte(words[2])) {
		if err := conforms(decode[any](words[2]), bodySchema(at(op, "requestBody"))); err != nil {
			t.Errorf("%s: the request is not as described: %v", request, err)
		}
	}
}

// conforms knows the part of JSON Schema that the description uses.
func conforms(v any, schema node) error {
	if schema == nil {
		return fmt.Errorf("%v has no schema", v)
	}
	if options := list(schema["oneOf"]); options != nil && !slices.ContainsFunc(options, func(o any) bool { return conforms(v, at(o)) == nil }) {
		return fmt.Errorf("%v is none of %v", v, options)
	}
	kinds := map[string][]string{
		"<nil>": {"null"}, "bool": {"boolean"}, "string": {"string"}, "float64": {"number", "integer"},
		"[]interface {}": {"array"}, "map[string]interface {}": {"object"},
	}[fmt.Sprintf("%T", v)]
	if want := schema["type"]; want == nil {
		return nil
	} else if !slices.ContainsFunc(kinds, func(kind string) bool { return strings.Contains(fmt.Sprint(want), kind) }) {
		return fmt.Errorf("%v is not of type %v", v, want)
	}
	for _, element := range list(v) {
		if err := conforms(element, at(schema, "items")); err != nil {
			return err
		}
	}
	fields, _ := v.(node)
	for _, required := range list(schema["required"]) {
		if _, ok := fields[required.(string)]; !ok {
			return fmt.Errorf("%v lacks %v", v, required)
		}
	}
	for field, value := range fields {
		if inner := at(schema, "properties", field); inner != nil || schema["additionalProperties"] == false {
			if err := conforms(value, inner); err != nil {
				return fmt.Errorf("%s: %w", field, err)
			}
		}
	}
	return nil
}
