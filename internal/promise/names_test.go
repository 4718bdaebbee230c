package promise

import (
	"cmp"
	"fmt"
	"go/ast"
	"os"
	"path"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"playahead/internal/testkit"
)

// TestHTTPAPI holds the OpenAPI files, which other tests compare with the servers.
func TestHTTPAPI(t *testing.T) {
	var lines []string
	for port, pkg := range map[string]string{"node": "console", "manager": "manager"} {
		var spec map[string]any
		testkit.Check(t, yaml.Unmarshal(testkit.Must(os.ReadFile(root+"/internal/"+pkg+"/openapi.yaml")), &spec))
		api := &openAPI{spec: spec}
		for route, item := range object(spec["paths"]) {
			for method, operation := range object(item) {
				if object(operation)["responses"] != nil {
					api.operation(port+" "+strings.ToUpper(method)+" "+route, object(operation))
				}
			}
		}
		lines = append(lines, api.lines...)
	}
	testkit.Promised(t, "testdata/http.txt", lines)
}

type openAPI struct {
	spec  map[string]any
	lines []string
}

func object(v any) map[string]any { m, _ := v.(map[string]any); return m }
func list(v any) []any            { l, _ := v.([]any); return l }

func (a *openAPI) resolve(v any) map[string]any {
	if ref, ok := object(v)["$ref"].(string); ok {
		return a.resolve(object(object(a.spec["components"])[path.Base(path.Dir(ref))])[path.Base(ref)])
	}
	return object(v)
}

func (a *openAPI) operation(name string, op map[string]any) {
	for _, p := range list(op["parameters"]) {
		a.lines = append(a.lines, fmt.Sprint(name, " ", a.resolve(p)["in"], " ", a.resolve(p)["name"]))
	}
	body := func(name string, v any) {
		a.schema(name+" ", object(object(a.resolve(v)["content"])["application/json"])["schema"])
	}
	body(name+" body", op["requestBody"])
	for status, response := range object(op["responses"]) {
		a.lines = append(a.lines, name+" "+status)
		body(name+" "+status, response)
	}
}

func (a *openAPI) schema(name string, v any) {
	s := a.resolve(v)
	if kind := s["type"]; kind != nil && kind != "array" && s["properties"] == nil {
		a.lines = append(a.lines, fmt.Sprint(strings.TrimSpace(name), " ", kind))
	}
	for key, property := range object(s["properties"]) {
		a.schema(name+"."+key, property)
	}
	for key, suffix := range map[string]string{"items": "[]", "additionalProperties": ".*"} {
		if object(s[key]) != nil {
			a.schema(name+suffix, s[key])
		}
	}
	for _, part := range append(list(s["allOf"]), list(s["oneOf"])...) {
		a.schema(name, part)
	}
}

// TestFieldNames holds every JSON field and nested config key: the commands' output,
// the webhook, the logs, stored state and messages. It goes by name, so types may be renamed.
func TestFieldNames(t *testing.T) {
	// Capitals are those of Content Steering.
	form := map[string]*regexp.Regexp{"json": regexp.MustCompile(`^([a-z0-9_]*|[A-Z-]+)$`), "yaml": regexp.MustCompile(`^[a-z-]*$`)}
	var lines []string
	for _, file := range sources(t) {
		if within(file.pkg, tools) {
			continue
		}
		for node := range ast.Preorder(file.File) {
			field, ok := node.(*ast.Field)
			if !ok || field.Tag == nil || len(field.Names) == 0 {
				continue
			}
			for format, valid := range form {
				tag, ok := reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Lookup(format)
				if name, _, _ := strings.Cut(tag, ","); !valid.MatchString(name) {
					t.Errorf("%s: the %s name %q is not of the form %s", file.name, format, name, valid)
				} else if ok && name != "-" {
					lines = append(lines, file.pkg+" "+format+" "+cmp.Or(name, field.Names[0].Name))
				}
			}
		}
	}
	testkit.Promised(t, "testdata/fields.txt", lines)
}
