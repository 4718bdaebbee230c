package main

import (
	"os"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

func TestFleetPlace(t *testing.T) {
	const file = "../../internal/fleet/testdata/placement.json"
	problem, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args, stdin, want string
		code              int
	}{
		{file, "", "0       2/2    3/3      0 1", 0},
		{"--json -", string(problem), `{"cost":24,"placement":[[0,1],[0,2]],"assignment":[[0,0],[1,1],[0]]}`, 0},
		{"-", strings.ReplaceAll(string(problem), `"slots": 2`, `"slots": 1`), "short of slots", 1},
		{"-", "{", "standard input: ", 1},
		{"--effort=0 -", "", "above 0", 1},
	} {
		cmd := binary.Command(t, strings.Fields("fleet place "+c.args)...)
		cmd.Stdin = strings.NewReader(c.stdin)
		p := testkit.Start(t, cmd)
		if code := p.Wait(); code != c.code || !strings.Contains(p.Stdout()+p.Stderr(), c.want) {
			t.Errorf("%s: exit %d with %q and %q, want %q", c.args, code, p.Stdout(), p.Stderr(), c.want)
		}
	}
}
