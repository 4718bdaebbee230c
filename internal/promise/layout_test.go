package promise

import (
	"fmt"
	"go/ast"
	"go/token"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

// The rules of docs/architecture.md.
const (
	topLevel = "cmd edge dash origin predictor gossip configs internal docs Dockerfile README.md CONTRIBUTING.md go.mod go.sum"
	tools    = "internal/bench internal/study internal/e2e internal/testkit internal/bus/bustest"
	// layers run from the top. A package imports its own layer and those below; the unnamed are the lowest.
	layers = "cmd " + tools + "|internal/config internal/demo internal/console internal/manager internal/replay internal/load" +
		"|edge internal/analytics internal/fleet"
	// parts do not import each other, and only the joiners use several.
	parts   = "internal/store origin predictor gossip"
	joiners = "edge cmd internal/console internal/replay " + tools
	// pure packages open no socket or file and read no clock.
	pure          = "dash predictor internal/httpcache internal/evict internal/learn internal/fleet"
	impureImports = "os syscall net io/ioutil log golang.org/x/sys"
	impureCalls   = "time.Now time.Since time.Until time.Sleep time.After time.AfterFunc time.Tick time.NewTimer time.NewTicker " +
		"time.LoadLocation context.WithTimeout context.WithDeadline filepath.Walk filepath.WalkDir filepath.Glob " +
		"http.Get http.Head http.Post http.PostForm http.Client http.DefaultClient http.Transport http.DefaultTransport " +
		"http.Server http.Serve http.ListenAndServe http.ServeFile http.Dir"
	// pureNet is what a pure package may use of net: types and text.
	pureNet = "net/url net/http net/netip net/textproto"
)

func TestLayout(t *testing.T) {
	for _, fault := range faults(sources(t)) {
		t.Error(fault)
	}
}

func TestTopLevelNames(t *testing.T) {
	if _, err := os.Stat(root + "/.git"); err != nil {
		t.Skip("without git, the project's files cannot be told from what was built")
	}
	files := testkit.Start(t, exec.Command(testkit.Program(t, "git"), "-C", root, "ls-files")).Output()
	for name := range strings.Lines(files) {
		if name = strings.TrimSpace(name); name[0] != '.' && !within(name, topLevel) {
			t.Errorf("%s: the top level has only dotfiles and %s", name, topLevel)
		}
	}
}

func TestEachRuleCanFail(t *testing.T) {
	for _, c := range []struct{ pkg, code, want string }{
		{"edge", `import "playahead/internal/console"`, "higher layer"},
		{"internal/viewlog", `import "playahead/edge"`, "higher layer"},
		{"internal/store", `import "playahead/dash"`, "knows nothing of video"},
		{"gossip", `import "playahead/predictor"`, "reaches"},
		{"origin", `import "playahead/internal/helper"`, "reaches"},
		{"internal/manager", `import ("playahead/origin"; "playahead/gossip")`, "only edge joins"},
		{"dash", `import "os"`, "must be pure"},
		{"dash", `import "playahead/internal/helper"`, "must be pure"},
		{"predictor", `import clock "time"; func f() { _ = clock.Now }`, "must be pure"},
		{"internal/fleet", `import "net/http"; func f() { http.Get("") }`, "must be pure"},
		{"edge", `import "C"`, "cgo"},
		{"edge", `var n int; func f() { n++ }`, "package variable"},
		{"edge", `var m = map[int]int{}; func f() { m[0] = 1 }`, "package variable"},
		{"edge", `var n int; func f() *int { return &n }`, "package variable"},
		{"edge", `import "sync"; var mu sync.Mutex`, "package variable"},
	} {
		helper := parse(t, "internal/helper/a.go", []byte(`package helper; import ("os"; "playahead/gossip")`))
		got := faults([]source{helper, parse(t, c.pkg+"/a.go", []byte("package p; "+c.code))})
		if !strings.Contains(strings.Join(got, "\n"), c.want) {
			t.Errorf("%s in %s: got %q, want %q", c.code, c.pkg, got, c.want)
		}
	}
}

func faults(files []source) (all []string) {
	graph, globals := imports{}, map[string]bool{}
	for _, f := range files {
		for _, imported := range f.imports() {
			if own, ok := strings.CutPrefix(imported, module); ok && !slices.Contains(graph[f.pkg], own) {
				graph[f.pkg] = append(graph[f.pkg], own)
			}
		}
		for _, spec := range f.variables() {
			for _, name := range spec.Names {
				globals[f.pkg+"."+name.Name] = name.Name != "_"
			}
		}
	}
	for pkg := range graph {
		all = append(all, graph.faults(pkg)...)
	}
	for _, f := range files {
		for pkg := range strings.FieldsSeq(pure) {
			if use := f.impurity(); use != "" && graph.reaches(pkg, f.pkg) {
				all = append(all, fmt.Sprintf("%s uses %s, and %s must be pure", f.name, use, pkg))
			}
		}
		if slices.ContainsFunc(f.Imports, func(i *ast.ImportSpec) bool { return i.Path.Value == `"C"` }) {
			all = append(all, f.name+" uses cgo")
		}
		for _, name := range f.mutable(globals) {
			all = append(all, fmt.Sprintf("%s: the package variable %s can change", f.name, name))
		}
	}
	return all
}

// imports lists the project's packages that each one imports.
type imports map[string][]string

func (g imports) reaches(from, to string) bool {
	return from == to || slices.ContainsFunc(g[from], func(next string) bool { return g.reaches(next, to) })
}

func (g imports) faults(pkg string) (all []string) {
	var joined []string
	for _, imported := range g[pkg] {
		if depth(imported) < depth(pkg) {
			all = append(all, fmt.Sprintf("%s imports %s, of a higher layer", pkg, imported))
		}
		if within(imported, parts) {
			joined = append(joined, imported)
		}
	}
	if len(joined) > 1 && !within(pkg, joiners) {
		all = append(all, fmt.Sprintf("%s imports %v, which only edge joins", pkg, joined))
	}
	for other := range strings.FieldsSeq(parts) {
		if within(pkg, parts) && other != pkg && g.reaches(pkg, other) {
			all = append(all, fmt.Sprintf("%s reaches %s", pkg, other))
		}
	}
	if pkg == "internal/store" && g.reaches(pkg, "dash") {
		all = append(all, "the store knows nothing of video, and must not import dash")
	}
	return all
}

func depth(pkg string) int {
	all := strings.Split(layers, "|")
	if i := slices.IndexFunc(all, func(layer string) bool { return within(pkg, layer) }); i >= 0 {
		return i
	}
	return len(all)
}

// imports maps the name under which f knows a package to its path.
func (f source) imports() map[string]string {
	all := map[string]string{}
	for _, i := range f.Imports {
		imported := strings.Trim(i.Path.Value, `"`)
		if all[path.Base(imported)] = imported; i.Name != nil {
			all[i.Name.Name] = imported
		}
	}
	return all
}

// impurity names something by which f could reach a socket, a file or the clock.
func (f source) impurity() string {
	known := f.imports()
	for _, imported := range known {
		if within(imported, impureImports) && !slices.Contains(strings.Fields(pureNet), imported) {
			return imported
		}
	}
	for node := range ast.Preorder(f.File) {
		if s, ok := node.(*ast.SelectorExpr); ok {
			if pkg, ok := s.X.(*ast.Ident); ok && within(path.Base(known[pkg.Name])+"."+s.Sel.Name, impureCalls) {
				return pkg.Name + "." + s.Sel.Name
			}
		}
	}
	return ""
}

func (f source) variables() (all []*ast.ValueSpec) {
	for _, d := range f.Decls {
		if d, ok := d.(*ast.GenDecl); ok && d.Tok == token.VAR {
			for _, spec := range d.Specs {
				all = append(all, spec.(*ast.ValueSpec))
			}
		}
	}
	return all
}

// mutable names the package variables that f assigns to, takes the address of, or gives a type from sync.
func (f source) mutable(globals map[string]bool) (names []string) {
	own := f.variables()
	for _, spec := range own {
		for node := range ast.Preorder(spec) {
			if id, ok := node.(*ast.Ident); ok && (id.Name == "sync" || id.Name == "atomic") {
				names = append(names, spec.Names[0].Name)
			}
		}
	}
	for node := range ast.Preorder(f.File) {
		for _, target := range written(node) {
			id := base(target)
			if id == nil || !globals[f.pkg+"."+id.Name] {
				continue
			}
			// The parser resolves a name to a declaration in the same file, if there is one.
			if id.Obj == nil || slices.ContainsFunc(own, func(spec *ast.ValueSpec) bool { return id.Obj.Decl == spec }) {
				names = append(names, id.Name)
			}
		}
	}
	return names
}

func written(node ast.Node) []ast.Expr {
	switch n := node.(type) {
	case *ast.AssignStmt:
		return n.Lhs
	case *ast.IncDecStmt:
		return []ast.Expr{n.X}
	case *ast.UnaryExpr:
		if n.Op == token.AND {
			return []ast.Expr{n.X}
		}
	}
	return nil
}

// base returns the a of a.b[c], or nil.
func base(e ast.Expr) *ast.Ident {
	switch e := e.(type) {
	case *ast.Ident:
		return e
	case *ast.SelectorExpr:
		return base(e.X)
	case *ast.IndexExpr:
		return base(e.X)
	case *ast.StarExpr:
		return base(e.X)
	}
	return nil
}
