package replay

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"playahead/internal/workload"
)

// access is a line of an access log.
type access struct {
	time                              time.Time
	address, agent                    string
	method, host, path, query, status string
	bytes                             int64
	// part tells the ranges of a file apart.
	part string
}

var errFormat = errors.New(`not in nginx's combined format, ADDRESS - USER [TIME] "REQUEST" STATUS BYTES "REFERER" "AGENT", nor under CloudFront's #Fields line: remove the line, or log in one of these formats`)

// parseCombined reads nginx's and Apache's combined format. Fields after the agent are ignored.
func parseCombined(line string) (a access, err error) {
	who, rest, ok1 := strings.Cut(line, " [")
	stamp, rest, ok2 := strings.Cut(rest, "] ")
	request, rest, ok3 := cutQuoted(rest)
	if !ok1 || !ok2 || !ok3 {
		return a, errFormat
	}
	if a.time, err = time.Parse("02/Jan/2006:15:04:05 -0700", stamp); err != nil {
		return a, fmt.Errorf("time %.64q is not like 31/Jan/2024:18:30:00 +0000: log $time_local", stamp)
	}
	a.address, _, _ = strings.Cut(who, " ")
	a.status, rest, _ = strings.Cut(strings.TrimPrefix(rest, " "), " ")
	size, rest, _ := strings.Cut(rest, " ")
	_, rest, _ = cutQuoted(rest)
	a.agent, _, _ = cutQuoted(rest)

	a.method, request, _ = strings.Cut(request, " ")
	if protocol := strings.LastIndex(request, " HTTP/"); protocol >= 0 {
		request = request[:protocol]
	}
	a.path, a.query, _ = strings.Cut(request, "?")
	if a.status == "206" { // the format has no range, and a range's length is the best clue to it
		a.part = size
	}
	a.bytes, err = parseBytes(size)
	return a, err
}

func cutQuoted(s string) (inside, rest string, ok bool) {
	if s, ok = strings.CutPrefix(strings.TrimPrefix(s, " "), `"`); !ok {
		return "", "", false
	}
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return s[:i], s[i+1:], true
		}
	}
	return "", "", false
}

func parseBytes(text string) (int64, error) {
	if text == "-" {
		return 0, nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 || n > workload.MaxSize {
		return 0, fmt.Errorf("size %.64q is not a number of bytes up to 1 TiB: mend or remove the line", text)
	}
	return n, nil
}

// cloudFront reads CloudFront's standard logs, whose #Fields line names the columns.
type cloudFront struct {
	columns map[string]int
	width   int
	values  []string
}

func newCloudFront(fields string) (*cloudFront, error) {
	c := &cloudFront{columns: map[string]int{}}
	for name := range strings.FieldsSeq(strings.ToLower(fields)) {
		c.columns[name] = c.width
		c.width++
	}
	for _, name := range []string{"date", "time", "c-ip", "cs-method", "cs-uri-stem", "sc-status", "sc-bytes"} {
		if _, ok := c.columns[name]; !ok {
			return nil, fmt.Errorf("#Fields has no %s: add it to the fields that the distribution logs", name)
		}
	}
	return c, nil
}

func (c *cloudFront) get(name string) string {
	if i, ok := c.columns[name]; ok && c.values[i] != "-" {
		return c.values[i]
	}
	return ""
}

func (c *cloudFront) parse(line string) (a access, err error) {
	if c.values = slices.AppendSeq(c.values[:0], strings.SplitSeq(line, "\t")); len(c.values) < c.width {
		return a, fmt.Errorf("%d values, but #Fields names %d: part them with tabs, or remove the line", len(c.values), c.width)
	}
	a = access{
		address: c.get("c-ip"), agent: unescape(c.get("cs(user-agent)")), method: c.get("cs-method"), host: c.get("cs(host)"),
		path: c.get("cs-uri-stem"), query: c.get("cs-uri-query"), status: c.get("sc-status"),
	}
	stamp := c.get("date") + " " + c.get("time")
	if a.time, err = time.Parse(time.DateTime, stamp); err != nil {
		return a, fmt.Errorf("time %.64q is not like 2024-01-31 18:30:00: mend or remove the line", stamp)
	}
	size := c.get("sc-content-len")
	if size == "" { // this one includes the headers
		size = c.values[c.columns["sc-bytes"]]
	}
	if a.status == "206" {
		a.part = c.get("sc-range-start") + "-" + size
	}
	a.bytes, err = parseBytes(size)
	return a, err
}

// unescape decodes twice, since CloudFront encodes again what came encoded.
func unescape(s string) string {
	for range 2 {
		if plain, err := url.PathUnescape(s); err == nil {
			s = plain
		}
	}
	return s
}

// cacheQuery returns the parameters that name the object, and the CMCD session id.
// CloudFront's signature is each viewer's own, and is no part of its cache key.
func cacheQuery(query string, signed bool) (rest, sid string) {
	var kept []string
	for parameter := range strings.SplitSeq(query, "&") {
		switch name, value, _ := strings.Cut(parameter, "="); {
		case name == "CMCD":
			_, sid, _ = strings.Cut(","+unescape(value), `,sid="`)
			sid, _, _ = strings.Cut(sid, `"`)
		case signed && (name == "Expires" || name == "Policy" || name == "Signature" || name == "Key-Pair-Id"):
		case parameter != "":
			kept = append(kept, parameter)
		}
	}
	return strings.Join(kept, "&"), sid
}
