package predictor

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

// Gob skips a field whose name has changed, and the fits know their variables by
// position alone. Either change would misread a saved model without an error.
func TestVersion1KeepsItsShape(t *testing.T) {
	lines := slices.Concat(shape("snapshot", reflect.TypeFor[snapshot]()), shape("title", reflect.TypeFor[facts]()))
	for i := range variables {
		lines = append(lines, fmt.Sprint("variable ", i, " ", variableName(i)))
	}
	for i := range len(measurements{}) {
		lines = append(lines, fmt.Sprint("measurement ", i, " ", measurementName(i)))
	}
	testkit.Promised(t, sampleState+".txt", lines)
	if t.Failed() {
		t.Log("raise stateVersion, and have Load convert version 1 from a copy of its types")
	}
}

func TestANewerModelIsNotCalledDamaged(t *testing.T) {
	newer := strings.Replace(string(testkit.Must(os.ReadFile(sampleState))), "model 1", "model 2", 1)
	if _, err := load([]byte(newer)); err == nil || !strings.Contains(err.Error(), "format 2, newer than 1") {
		t.Error(err)
	}
}

// shape lists the values that gob stores of t.
func shape(name string, t reflect.Type) (lines []string) {
	switch t.Kind() {
	case reflect.Pointer:
		return shape(name, t.Elem())
	case reflect.Slice, reflect.Map:
		return shape(name+"[]", t.Elem())
	case reflect.Array:
		return shape(fmt.Sprintf("%s[%d]", name, t.Len()), t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if f := t.Field(i); f.IsExported() {
				lines = append(lines, shape(name+"."+f.Name, f.Type)...)
			}
		}
		return lines
	default:
		return []string{name + " " + t.Kind().String()}
	}
}
