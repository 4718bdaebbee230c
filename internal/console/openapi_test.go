package console

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.yaml.in/yaml/v3"

	"playahead/edge"
)

// spec is the part of OpenAPI that openapi.yaml uses.
type spec struct {
	Paths      map[string]map[string]struct{ Responses map[string]response }
	Components struct {
		Responses map[string]response
		Schemas   map[string]*schema
	}
}

type response struct {
	Ref     string `yaml:"$ref"`
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref            string `yaml:"$ref"`
	Type           any
	Enum, Required []string
	Properties     map[string]*schema
	Additional     *schema `yaml:"additionalProperties"`
	Items          *schema
}

func readSpec(t *testing.T) (s spec) {
	if err := yaml.Unmarshal([]byte(openAPI), &s); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s spec) operations() (all []string) {
	for route, methods := range s.Paths {
		for method := range methods {
			all = append(all, strings.ToUpper(method)+" "+route)
		}
	}
	return slices.Sorted(slices.Values(all))
}

// check holds an answer against its description, if its route has one.
func (s spec) check(t *testing.T, r *http.Request, w *httptest.ResponseRecorder) {
	t.Helper()
	route := regexp.MustCompile(`\d+$`).ReplaceAllString(r.URL.Path, "{id}")
	operation, ok := s.Paths[route][strings.ToLower(r.Method)]
	if !ok {
		return
	}
	described := operation.Responses[fmt.Sprint(w.Code)]
	if described.Ref != "" {
		described = s.Components.Responses[path.Base(described.Ref)]
	}
	kind, _, _ := strings.Cut(w.Header().Get("Content-Type"), ";")
	if content, ok := described.Content[kind]; !ok {
		t.Errorf("openapi.yaml lacks %s %s with %d %s", r.Method, route, w.Code, kind)
	} else if content.Schema != nil {
		var value any
		if err := json.Unmarshal(w.Body.Bytes(), &value); err != nil {
			t.Error(err)
		}
		s.conform(t, route, content.Schema, value)
	}
}

func (s spec) conform(t *testing.T, at string, want *schema, value any) {
	t.Helper()
	if want != nil && want.Ref != "" {
		want = s.Components.Schemas[path.Base(want.Ref)]
	}
	if want == nil {
		t.Errorf("openapi.yaml lacks %s", at)
		return
	}
	kind, fits := "null", true
	switch v := value.(type) {
	case bool:
		kind = "boolean"
	case float64:
		if kind = "number"; want.Type == "integer" && v == math.Trunc(v) {
			kind = "integer"
		}
	case string:
		kind, fits = "string", want.Enum == nil || slices.Contains(want.Enum, v)
	case []any:
		kind = "array"
		for _, item := range v {
			s.conform(t, at+"[]", want.Items, item)
		}
	case map[string]any:
		kind, fits = "object", !slices.ContainsFunc(want.Required, func(key string) bool { _, has := v[key]; return !has })
		for key, field := range v {
			s.conform(t, at+"."+key, cmp.Or(want.Properties[key], want.Additional), field)
		}
	}
	if !fits || !strings.Contains(fmt.Sprint(want.Type), kind) {
		t.Errorf("%s is %v, but openapi.yaml says %+v", at, value, want)
	}
}

func TestOpenAPIListsExactlyTheRoutes(t *testing.T) {
	p := newPort(t, edge.Config{}, Options{})
	p.ask("GET /api/v1/openapi.yaml", "", 200, "openapi: 3.1")
	c := &console{Options: Options{Log: zap.NewNop()}, node: p.node}
	routes := strings.ReplaceAll(strings.Join(slices.Sorted(maps.Keys(c.routes())), "\n")+"\n", "{$}", "")
	if got := slices.Sorted(slices.Values(strings.Split(strings.TrimSpace(routes), "\n"))); !slices.Equal(got, p.spec.operations()) {
		t.Errorf("the routes are %q, but openapi.yaml has %q", got, p.spec.operations())
	}
}
