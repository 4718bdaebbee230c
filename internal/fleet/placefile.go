package fleet

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"

	"playahead/internal/textfile"
)

// MaxEffort is the most that PlaceOptions.Effort counts for.
const MaxEffort = 1000

// Limits of a placement problem.
const (
	maxProblemBytes = 256 << 20
	maxServers      = 1000
	maxClients      = 1_000_000
	maxWants        = 2_000_000
	maxPushCosts    = 5_000_000  // servers × titles
	maxRoutes       = 50_000_000 // servers × wants
	maxCost         = 1e12
)

// Validate reports the first thing that is malformed or beyond a limit.
func (p PlacementProblem) Validate() error {
	servers := len(p.Servers)
	if servers == 0 || servers > maxServers {
		return fmt.Errorf("there are %d servers; list from 1 to %d", servers, maxServers)
	}
	titles, wants := len(p.Servers[0].PushCost), 0
	if titles > maxPushCosts/servers {
		return fmt.Errorf("%d titles are too many for %d servers; the limit is %d", titles, servers, maxPushCosts/servers)
	}
	for i, s := range p.Servers {
		if s.Slots < 0 || s.Streams < 0 {
			return fmt.Errorf("servers[%d] has %d slots and %d streams; neither may be negative", i, s.Slots, s.Streams)
		}
		if err := checkCosts(s.PushCost, titles, "title, as servers[0] does"); err != nil {
			return fmt.Errorf("servers[%d].push_cost%w", i, err)
		}
	}
	for i, c := range p.Clients {
		if err := checkCosts(c.Cost, servers, "server"); err != nil {
			return fmt.Errorf("clients[%d].cost%w", i, err)
		}
		for j, t := range c.Wants {
			if t < 0 || t >= titles {
				return fmt.Errorf("clients[%d].wants[%d] is %d, but push_cost lists %d titles, counted from 0", i, j, t, titles)
			}
		}
		wants += len(c.Wants)
	}
	if most := min(maxWants, maxRoutes/servers); wants > most {
		return fmt.Errorf("%d wants are too many for %d servers; the limit is %d", wants, servers, most)
	}
	return nil
}

func checkCosts(costs []float64, count int, each string) error {
	if len(costs) != count {
		return fmt.Errorf(" has %d entries, not %d; give one for each %s", len(costs), count, each)
	}
	for i, cost := range costs {
		if math.IsNaN(cost) || cost < 0 || cost > maxCost {
			return fmt.Errorf("[%d] is %g; a cost must be from 0 to %g", i, cost, maxCost)
		}
	}
	return nil
}

// jsonCost and jsonCount refuse null, which encoding/json would read as 0.
// A count may be written 6.0, as numerical tools do.
type (
	jsonCost  float64
	jsonCount int
)

func (c *jsonCost) UnmarshalJSON(text []byte) error {
	v, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return fmt.Errorf("%.40q is not a finite number", text)
	}
	*c = jsonCost(v)
	return nil
}

func (c *jsonCount) UnmarshalJSON(text []byte) error {
	v, err := strconv.ParseFloat(string(text), 64)
	if err != nil || v != math.Trunc(v) || math.Abs(v) > min(1<<53, math.MaxInt) {
		return fmt.Errorf("%.40q is not a whole number within range", text)
	}
	*c = jsonCount(v)
	return nil
}

type (
	serverEntry struct {
		Slots    *jsonCount `json:"slots"`
		Streams  *jsonCount `json:"streams"`
		PushCost []jsonCost `json:"push_cost"`
	}
	clientEntry struct {
		Wants []jsonCount `json:"wants"`
		Cost  []jsonCost  `json:"cost"`
	}
)

// ReadPlacementProblem reads and validates a problem in JSON, in any encoding
// that package textfile knows.
func ReadPlacementProblem(r io.Reader) (PlacementProblem, error) {
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(r), maxProblemBytes+1))
	if err != nil {
		return PlacementProblem{}, err
	}
	// Counting first keeps a small file from unfolding into gigabytes.
	count := func(mark string) int { return bytes.Count(text, []byte(mark)) }
	if len(text) > maxProblemBytes || count("{") > 1+maxServers+maxClients || count(",") > maxPushCosts+maxRoutes {
		return PlacementProblem{}, fmt.Errorf("the problem is too large; the limits are %d MiB, %d clients and %d numbers", maxProblemBytes>>20, maxClients, maxPushCosts+maxRoutes)
	}
	p, err := decodeProblem(text)
	if err != nil {
		return PlacementProblem{}, err
	}
	// Every key is known and present by now, and no value is text.
	if count(":") != 2+3*len(p.Servers)+2*len(p.Clients) {
		return PlacementProblem{}, errors.New("a key appears twice in one object; keep one")
	}
	return p, p.Validate()
}

func decodeProblem(text []byte) (p PlacementProblem, err error) {
	// Entries are decoded one by one, so that an error can name its entry.
	var file struct{ Servers, Clients []json.RawMessage }
	if err := decodeStrictly(text, &file, "servers, clients"); err != nil {
		return p, err
	}
	if file.Servers == nil || file.Clients == nil {
		return p, errors.New(`a problem needs the lists "servers" and "clients"`)
	}
	for i, raw := range file.Servers {
		var s serverEntry
		if err := decodeStrictly(raw, &s, "slots, streams, push_cost"); err != nil {
			return p, fmt.Errorf("servers[%d]: %w", i, err)
		}
		if s.Slots == nil || s.Streams == nil || s.PushCost == nil {
			return p, fmt.Errorf("servers[%d] needs slots, streams and push_cost", i)
		}
		p.Servers = append(p.Servers, PlacementServer{int(*s.Slots), int(*s.Streams), convertAll[float64](s.PushCost)})
	}
	for i, raw := range file.Clients {
		var c clientEntry
		if err := decodeStrictly(raw, &c, "wants, cost"); err != nil {
			return p, fmt.Errorf("clients[%d]: %w", i, err)
		}
		if c.Wants == nil || c.Cost == nil {
			return p, fmt.Errorf("clients[%d] needs wants and cost", i)
		}
		p.Clients = append(p.Clients, PlacementClient{convertAll[int](c.Wants), convertAll[float64](c.Cost)})
	}
	return p, nil
}

func convertAll[To, From ~int | ~float64](from []From) []To {
	to := make([]To, len(from))
	for i, v := range from {
		to[i] = To(v)
	}
	return to
}

// decodeStrictly decodes one object with the given keys, and words its errors
// in the file's terms rather than Go's.
func decodeStrictly(text []byte, into any, keys string) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := text[:min(int(syntax.Offset), len(text))]
		return fmt.Errorf("line %d is not JSON at %q: %w", 1+bytes.Count(before, []byte("\n")), text[max(0, len(before)-10):min(len(before)+10, len(text))], err)
	}
	if shape, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if shape.Field == "" {
			return fmt.Errorf("expected an object with the keys %s", keys)
		}
		return fmt.Errorf("%s must be a list", strings.ToLower(shape.Field))
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the JSON is empty or cut short")
	case err != nil:
		if key, unknown := strings.CutPrefix(err.Error(), "json: unknown field "); unknown {
			return fmt.Errorf("unknown key %.60s; the keys are %s", key, keys)
		}
		return err
	case len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0:
		return errors.New("text follows the problem; give one JSON object")
	}
	return nil
}

// WriteTable prints the cost and a row for each server of the problem that was solved.
func (p Placement) WriteTable(w io.Writer, problem PlacementProblem) error {
	load := make([]int, len(problem.Servers))
	for _, servers := range p.Assignment {
		for _, s := range servers {
			load[s]++
		}
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "cost %.10g", p.Cost)
	if p.LowerBound > 0 {
		fmt.Fprintf(table, ", at most %.2f%% above the optimum (lower bound %.8g)", 100*(p.Cost/p.LowerBound-1), p.LowerBound)
	}
	fmt.Fprint(table, "\n\nserver\tslots\tstreams\ttitles\n")
	for s, server := range problem.Servers {
		titles := strings.Trim(fmt.Sprint(p.Titles[s]), "[]")
		fmt.Fprintf(table, "%d\t%d/%d\t%d/%d\t%s\n", s, len(p.Titles[s]), server.Slots, load[s], server.Streams, titles)
	}
	return table.Flush()
}
