package promise

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

const (
	module = "playahead/"
	root   = "../.."
)

// source is a Go file other than a test, for whatever system.
type source struct {
	*ast.File
	name, pkg string // from the root
}

func parse(t *testing.T, name string, text []byte) source {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), name, text, 0)
	testkit.Check(t, err)
	return source{file, name, path.Dir(name)}
}

func sources(t *testing.T) (all []source) {
	t.Helper()
	tree := os.DirFS(root)
	testkit.Check(t, fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && (entry.Name() == "testdata" || entry.Name()[0] == '.'):
			return fs.SkipDir
		case strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go"):
			all = append(all, parse(t, name, testkit.Must(fs.ReadFile(tree, name))))
		}
		return nil
	}))
	return all
}

// within reports whether pkg is one of those in the list, or below one.
func within(pkg, list string) bool {
	for name := range strings.FieldsSeq(list) {
		if strings.HasPrefix(pkg+"/", name+"/") {
			return true
		}
	}
	return false
}
