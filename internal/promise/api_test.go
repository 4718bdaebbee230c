package promise

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

const public = "dash edge gossip origin predictor"

func TestGoAPI(t *testing.T) {
	var lines []string
	for _, pkg := range publicPackages(t) {
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				lines = append(lines, describe(pkg.Name()+"."+name, object)...)
			}
		}
	}
	for _, line := range lines {
		if strings.Contains(line, module+"internal/") {
			t.Errorf("an outside program cannot name a type in: %s", line)
		}
	}
	testkit.Promised(t, "testdata/go.txt", lines)
}

// publicPackages reads what the compiler exports.
func publicPackages(t *testing.T) (all []*types.Package) {
	args := []string{"list", "-export", "-f", "{{.ImportPath}}={{.Export}}"}
	for name := range strings.FieldsSeq(public) {
		args = append(args, module+name)
	}
	cmd := exec.CommandContext(t.Context(), testkit.Program(t, "go"), args...)
	cmd.Stderr = t.Output()
	listing, err := cmd.Output()
	testkit.Check(t, err)
	for line := range strings.Lines(string(listing)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), "=")
		open := func(string) (io.ReadCloser, error) { return os.Open(file) }
		all = append(all, testkit.Must(importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)))
	}
	return all
}

// describe gives a line for each thing that a program can rely on. An interface
// is one line, since a further method breaks those who implement it.
func describe(name string, object types.Object) []string {
	switch o := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("%s const %s = %s", name, spell(o.Type()), o.Val().ExactString())}
	case *types.TypeName:
		return describeType(name, o.Type())
	case *types.Var:
		return []string{name + " var " + spell(o.Type())}
	}
	return []string{name + " " + spell(object.Type())}
}

func describeType(name string, t types.Type) (lines []string) {
	if s, ok := t.Underlying().(*types.Struct); ok {
		lines = append(lines, name+" struct")
		for f := range s.Fields() {
			if f.Embedded() && f.Exported() {
				lines = append(lines, name+" embeds "+spell(f.Type()))
			} else if f.Exported() {
				lines = append(lines, name+"."+f.Name()+" field "+spell(f.Type()))
			}
		}
	} else {
		lines = append(lines, name+" type "+spell(t.Underlying()))
	}
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if !m.Obj().Exported() {
			continue
		}
		receiver := "pointer"
		if onValue.Lookup(nil, m.Obj().Name()) != nil {
			receiver = "value"
		}
		lines = append(lines, fmt.Sprintf("%s.%s %s method %s", name, m.Obj().Name(), receiver, spell(m.Type())))
	}
	return lines
}

// spell leaves out the names of parameters, which are free to change.
func spell(t types.Type) string {
	f, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, nil)
	}
	list := func(tuple *types.Tuple, variadic bool) string {
		var parts []string
		for v := range tuple.Variables() {
			parts = append(parts, spell(v.Type()))
		}
		if variadic {
			parts[len(parts)-1] = "..." + strings.TrimPrefix(parts[len(parts)-1], "[]")
		}
		return "(" + strings.Join(parts, ", ") + ")"
	}
	return strings.TrimSuffix("func"+list(f.Params(), f.Variadic())+" "+list(f.Results(), false), " ()")
}
