package manager

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// spec is the part of OpenAPI that openapi.yaml uses.
type spec struct {
	Paths map[string]map[string]struct {
		Responses map[string]struct {
			Content map[string]struct{ Schema *schema }
		}
	}
	Components struct{ Schemas map[string]*schema }
}

type schema struct {
	Ref        string `yaml:"$ref"`
	Type       string
	Enum       []string
	Properties map[string]*schema
	Additional *schema `yaml:"additionalProperties"`
	Items      *schema
}

func readSpec(t *testing.T) (s spec) {
	if err := yaml.Unmarshal([]byte(openAPI), &s); err != nil {
		t.Fatal(err)
	}
	return s
}

// check holds a successful answer against its description.
func (s spec) check(t *testing.T, pattern string, w *httptest.ResponseRecorder) {
	t.Helper()
	if w.Code >= 400 {
		return
	}
	method, route, _ := strings.Cut(strings.TrimSuffix(pattern, "{$}"), " ")
	response, ok := s.Paths[route][strings.ToLower(method)].Responses[fmt.Sprint(w.Code)]
	if !ok {
		t.Errorf("%s: status %d is not described", pattern, w.Code)
	} else if content, ok := response.Content["application/json"]; ok {
		var value any
		if err := json.Unmarshal(w.Body.Bytes(), &value); err != nil {
			t.Error(err)
		}
		s.match(t, pattern, content.Schema, value)
	}
}

func (s spec) match(t *testing.T, at string, want *schema, value any) {
	if want != nil && want.Ref != "" {
		want = s.Components.Schemas[path.Base(want.Ref)]
	}
	if want == nil {
		t.Errorf("%s is not described", at)
		return
	}
	var fits bool
	switch v := value.(type) {
	case map[string]any:
		fits = want.Type == "object"
		for key, field := range v {
			if want.Additional != nil {
				s.match(t, at+"."+key, want.Additional, field)
			} else if want.Properties != nil {
				s.match(t, at+"."+key, want.Properties[key], field)
			}
		}
	case []any:
		fits = want.Type == "array"
		for _, item := range v {
			s.match(t, at+"[]", want.Items, item)
		}
	case string:
		fits = want.Type == "string" && (want.Enum == nil || slices.Contains(want.Enum, v))
	case float64:
		fits = want.Type == "number" || want.Type == "integer" && v == float64(int64(v))
	case bool:
		fits = want.Type == "boolean"
	}
	if !fits {
		t.Errorf("%s: %v is no %s %v", at, value, want.Type, want.Enum)
	}
}

func TestOpenAPIDescribesEveryRoute(t *testing.T) {
	m := &Manager{}
	m.metrics = newMetrics(m)
	var served, described []string
	for _, pattern := range slices.AppendSeq(slices.Collect(maps.Keys(m.routes())), maps.Keys(m.nodeRoutes())) {
		served = append(served, strings.TrimSuffix(pattern, "{$}"))
	}
	for route, methods := range readSpec(t).Paths {
		for method := range methods {
			described = append(described, strings.ToUpper(method)+" "+route)
		}
	}
	slices.Sort(served)
	if slices.Sort(described); !slices.Equal(served, described) {
		t.Errorf("served %q\ndescribed %q", served, described)
	}
}
