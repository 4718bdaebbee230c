package fleet

import (
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
)

func sampleProblem(t testing.TB) string {
	text, err := os.ReadFile("testdata/placement.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestSpellingsOfAProblemReadAlike(t *testing.T) {
	clean := sampleProblem(t)
	want, err := ReadPlacementProblem(strings.NewReader(clean))
	if err != nil || len(want.Clients) != 3 {
		t.Fatal(want, err)
	}
	for _, text := range []string{
		"\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
		strings.ReplaceAll(clean, `"slots": 2`, `"Slots": 2.0`),
	} {
		if got, err := ReadPlacementProblem(strings.NewReader(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestBadProblemsNameTheCause(t *testing.T) {
	clean := sampleProblem(t)
	for _, c := range [][3]string{
		{"[5, 3, 2]", "[5, 3]", "servers[1].push_cost has 2 entries, not 3"},
		{"[9, 2]", "[9]", "clients[1].cost has 1 entries, not 2"},
		{"[9, 2]", "[9, -2]", "clients[1].cost[1] is -2"},
		{"[9, 2]", "[9, 1e300]", "from 0 to 1e+12"},
		{"[9, 2]", "[9, NaN]", "line 8 is not JSON"},
		{"[9, 2]", "[9, null]", `clients[1]: "null" is not a finite number`},
		{"[9, 2]", "9", "cost must be a list"},
		{"[0, 2]", "[0, 3]", "clients[1].wants[1] is 3"},
		{"[0, 2]", "[-1]", "clients[1].wants[0] is -1"},
		{"[0, 2]", "[0.5]", "not a whole number"},
		{`"slots": 2`, `"slots": -2`, "negative"},
		{`"slots": 2`, `"slots": 1e30`, "within range"},
		{`"slots": 2`, `"slot": 2`, `unknown key "slot"`},
		{`"slots": 2,`, ``, "servers[0] needs slots"},
		{`"slots": 2`, `"slots": 2, "slots": 3`, "twice"},
		{clean, clean + clean, "text follows"},
		{clean, "", "empty"},
		{clean, "[]", "expected an object"},
		{clean, `{"servers": [], "clients": []}`, "0 servers"},
		{clean, strings.Repeat("{},", 2*maxClients), "too large"},
	} {
		_, err := ReadPlacementProblem(strings.NewReader(strings.Replace(clean, c[0], c[1], 1)))
		if err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%.40s: got %v, want %q", c[1], err, c[2])
		}
	}
}

func FuzzReadPlacementProblem(f *testing.F) {
	f.Add(sampleProblem(f))
	f.Add(`{"servers":[{"slots":0,"streams":0,"push_cost":[]}],"clients":[]}`)
	f.Fuzz(func(t *testing.T, text string) {
		p, err := ReadPlacementProblem(strings.NewReader(text))
		if err != nil {
			return
		}
		options := PlaceOptions{Effort: 1e-4}
		if _, err := Place(t.Context(), p, options); !errors.As(err, new(*ShortageError)) {
			placed(t, p, options)
		}
	})
}
