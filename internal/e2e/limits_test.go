//go:build linux

package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"playahead/internal/testkit"
)

const (
	mpdHead      = `<MPD mediaPresentationDuration="PT1000H"><Period><AdaptationSet mimeType="video/mp4">`
	mpdTail      = `</AdaptationSet></Period></MPD>`
	timelineHead = mpdHead + `<Representation id="v"><SegmentTemplate media="$Time$.m4s"><SegmentTimeline>`
	timelineTail = `</SegmentTimeline></SegmentTemplate></Representation>` + mpdTail
	templateHead = mpdHead + `<SegmentTemplate media="$Number$.m4s" duration="2"/>`
	requestsHead = "time,session,title,bandwidth,segment,segments,segment_s,bytes\n"
)

func withTemplate(media string) stream {
	return literal(mpdHead + `<Representation id="v"><SegmentTemplate duration="2" media="` + media + `"/></Representation>` + mpdTail)
}

// TestLimits gives the program input just past and far past each limit, under a cap
// on its memory. The answer must name the limit, and a server must go on serving.
func TestLimits(t *testing.T) {
	t.Parallel()
	const purge, checkIn, batch = "POST /api/v1/purge", "POST /api/v1/uplink/checkin", "POST /api/v1/uplink/logs/D4HE5LZOQL2LPJWC?node=n"
	for _, c := range []struct {
		name  string
		mib   int
		feed  feeder
		input stream
		want  string // a regular expression
	}{
		{"MPD size", 256, asMPD(1), repeated(mpdHead, " ", 32<<20, mpdTail), "over 32 MiB"},
		{"endless MPD", 256, asMPD(1), endless(mpdHead, " "), "over 32 MiB"},
		{"24 endless MPDs", 768, asMPD(24), endless(mpdHead, " "), "over (32|128) MiB.*; shorten"},
		{"MPD that unpacks", 256, asMPD(1, "Content-Encoding", "gzip"), zipped(mpdHead, " "), "over 32 MiB"},
		{"nesting", 96, asMPD(1), repeated(mpdHead, "<a>", 62, ""), "more than 64 deep; check"},
		{"far deeper nesting", 256, asMPD(1), repeated(mpdHead, "<a>", 3<<20, ""), "more than 64 deep; check"},
		{"timeline entries", 384, asMPD(1), repeated(timelineHead, `<S/>`, 1_000_001, timelineTail), "over 1000000 S .*; shorten"},
		{"attributes of a tag", 256, asMPD(1), repeated(mpdHead+"<a", " b", 8<<20, "/>"+mpdTail), "tag has over 10000 attributes; check"},
		{"attributes in all", 256, asMPD(1), repeated(timelineHead, "<S"+strings.Repeat(" d", 128)+"/>", 32_000, timelineTail), "over 4000000 attributes; shorten"},
		{"repeats", 96, asMPD(1), literal(timelineHead + `<S d="2" r="4000000000000000000"/>` + timelineTail), "2\\^62; lower its r"},
		{"template width", 96, asMPD(1), withTemplate("$Number%033d$"), "32"},
		{"far wider template", 96, asMPD(1), withTemplate("$Number%01000000000d$"), "32"},
		{"URL length", 96, asMPD(1), withTemplate(strings.Repeat("a", 16<<10) + "$Number$"), "over 16 KiB; shorten"},
		{"representations", 256, asMPD(1), repeated(templateHead, `<Representation id="v"/>`, 50_001, mpdTail), "over 50000 representations; split"},
		{"elements", 256, asMPD(1), repeated(templateHead, `<BaseURL/>`, 200_000, mpdTail), "over 200000 others; shorten"},
		{"8 costly MPDs at once", 640, asMPD(8), repeated(timelineHead, `<S d="0"`+strings.Repeat(" a", 127)+"/>", 16_000, timelineTail), "S has no duration|over 128 MiB"},
		{"box size", 96, asSidx, literal("\x00\x00\x00\x01sidx\x7f\xff\xff\xff\xff\xff\xff\xff"), "^206"},
		{"references of a box", 96, asSidx, literal("\x00\x00\x00\x20sidx" + strings.Repeat("\x00", 22) + "\xff\xff"), "^206"},

		{"request line", 96, toPlayerPort, repeated("GET /", "a", 32<<10, " HTTP/1.1\r\nHost: a\r\n\r\n"), "^414.*32 KiB"},
		{"endless request header", 96, toPlayerPort, endless("GET / HTTP/1.1\r\nHost: a\r\nA: ", "a"), "^431.*32 KiB"},
		{"request fields", 96, toPlayerPort, repeated("GET / HTTP/1.1\r\nHost: a\r\n", "A: a\r\n", 257, "\r\n"), "^431.*256"},
		{"origin's header", 96, fromOrigin, repeated("HTTP/1.1 200 OK\r\nA: ", "a", 257<<10, "\r\n\r\n"), "^502(?s).*exceeded 262144 bytes"},
		{"origin's endless header", 96, fromOrigin, endless("HTTP/1.1 200 OK\r\n", "A: a\r\n"), "^502(?s).*exceeded 262144 bytes"},
		{"endless gossip", 96, toGossipPort, endless("\x0a\xff\xff\xff\xff", "\xff"), "larger than limit"},

		{"node's API body", 96, toAdminPort(purge), repeated("", " ", 64<<10, "{}"), "^413.*over 64 KiB"},
		{"node's endless API body", 96, toAdminPort("POST /api/v1/preload"), endless("", "["), "^413.*over 64 KiB"},
		{"application", 128, toManager("POST /api/v1/applications"), endless("", "["), "^413.*over 64 KiB"},
		{"check-in", 128, toManager(checkIn), repeated("", " ", 64<<10, "{}"), "^413.*over 64 KiB"},
		{"log batch", 128, toManager(batch), endless("", "{}\n"), "^413.*over 4096 KiB"},
		{"guide", 128, toManager("PUT /api/v1/guide"), endless("", "["), "^413.*over 4096 KiB"},
		{"catalogue", 384, toManager("PUT /api/v1/catalogue"), endless("title\n", "/a.mpd\n"), "^413.*over 65536 KiB"},
		{"catalogue that unpacks", 384, toManager("PUT /api/v1/catalogue"), zipped("title\n", "/a.mpd\n"), "^400.*over 64 MiB.*leave out"},

		{"CSV line", 96, run("replay", "--requests=-"), repeated(requestsHead, "1", 256<<10+1, "\n"), "256 KiB"},
		{"endless CSV line", 96, run("replay", "--requests=-"), endless(requestsHead, ","), "256 KiB"},
		{"endless CSV quotation", 96, run("replay", "--views=-"), endless("time,user,title,watch_s,duration_s\n\"", "a\n"), "quote is not closed: close"},
		{"CSV line that unpacks", 96, run("replay", "--daily=-"), zipped("", "a"), "256 KiB"},
		{"endless access log line", 96, run("replay", "--access-log=-"), endless("", "a"), "256 KiB"},
		{"config file", 96, run("serve", "--check", "--config=/dev/stdin"), repeated("", "#", 4<<20, "\n"), "4 MiB"},
		{"endless config file", 96, run("serve", "--check", "--config=/dev/stdin"), endless("", "a"), "4 MiB"},
		{"config nesting", 256, run("serve", "--check", "--config=/dev/stdin"), repeated("routes: ", "[", 4<<20-10, ""), "depth"},
		{"config aliases", 256, run("serve", "--check", "--config=/dev/stdin"), literal(aliasesThatExpand()), "alias"},
		{"key file", 96, run("serve", "--check", "--link-keys=/dev/stdin"), endless("", "a"), "64 KiB"},
		{"inspected MPD that unpacks", 256, run("inspect", "/dev/stdin"), zipped(mpdHead, " "), "over 32 MiB; give"},
		{"players of a load", 96, loadOf(600), literal(""), "need 1264 open files, and the limit is 1024: raise"},
		{"placement problem", 96, run("fleet", "place", "-"), repeated(`{"clients":[`, "{},", 1_001_001, "{}]}"), "too large.*1000000 clients"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			if answer := c.feed(t, c.mib, c.input); !regexp.MustCompile(c.want).MatchString(answer) {
				t.Errorf("the answer does not match %s:\n%.2000s", c.want, answer)
			}
		})
	}
}

// aliasesThatExpand is YAML for a thousand million routes.
func aliasesThatExpand() string {
	text := "routes:\n- &0 [a]\n"
	for i := range 9 {
		text += fmt.Sprintf("- &%d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*%d ,", i), 10))
	}
	return text
}

// feeder starts the program with so many MiB of memory, gives it the input, and returns its answer.
type feeder func(t *testing.T, mib int, input stream) string

func run(args ...string) feeder {
	return func(t *testing.T, mib int, input stream) string {
		cmd := capped(t, mib, playahead.Command(t, args...))
		cmd.Stdin = input()
		p := testkit.Start(t, cmd)
		if code := p.Wait(); code == 0 || strings.Contains(p.Stderr(), "goroutine ") {
			t.Errorf("exit code %d, want a refusal", code)
		}
		return p.Stderr()
	}
}

func loadOf(players int) feeder {
	return func(t *testing.T, mib int, input stream) string {
		return run("load", "--players", strconv.Itoa(players), startOrigin(t, http.NotFoundHandler()).URL+"/m.mpd")(t, mib, input)
	}
}

// cappedNode has the handler as its origin, but for one segment that it must still serve at the end.
func cappedNode(t *testing.T, mib int, handler http.HandlerFunc, flags ...string) *testkit.Node {
	const ordinary = "/1000/init.mp4"
	mux := http.NewServeMux()
	mux.Handle("/", handler)
	mux.HandleFunc(ordinary, serveContent)
	cmd := playahead.ServeCommand(t, append(flags, "--cache-size=256MiB", "--origin", startOrigin(t, mux).URL)...)
	cmd.Env = append(cmd.Env, domainKey)
	node := testkit.StartNode(t, capped(t, mib, cmd))
	t.Cleanup(func() {
		fetch(t, node, ordinary)
		mustHaveStayedUnder(t, mib, node.Process)
	})
	return node
}

const warning = `(?m)^\S+\s+warn\s.*\n`

// asMPD has players ask for so many titles at once. Each gets its MPD, and the node warns.
func asMPD(titles int, header ...string) feeder {
	return func(t *testing.T, mib int, input stream) string {
		node := cappedNode(t, mib, func(w http.ResponseWriter, _ *http.Request) {
			if header != nil {
				w.Header().Set(header[0], header[1])
			}
			io.Copy(w, input())
		})
		var players sync.WaitGroup
		for i := range titles {
			players.Go(func() {
				resp, err := http.Get(node.URL + "/" + strconv.Itoa(i) + "/m.mpd")
				if err != nil {
					t.Error(err)
					return
				}
				defer resp.Body.Close()
				if start, err := bufio.NewReader(resp.Body).Peek(len(mpdHead)); string(start) != mpdHead {
					t.Errorf("%s, %q, %v: want the MPD", resp.Status, start, err)
				}
			})
		}
		players.Wait()
		return node.Await(warning)
	}
}

// asSidx has a player ask for the index of a title, and then for media behind it.
func asSidx(t *testing.T, mib int, input stream) (answer string) {
	box, _ := io.ReadAll(input())
	node := cappedNode(t, mib, func(w http.ResponseWriter, r *http.Request) {
		body := string(box) + strings.Repeat("\x00", 2000)
		if r.URL.Path == "/m.mpd" {
			body = mpdHead + `<Representation id="v"><BaseURL>v.mp4</BaseURL><SegmentBase indexRange="0-99"/></Representation>` + mpdTail
		}
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	})
	get(t, node.URL+"/m.mpd")
	for i := range 20 {
		answer = converse(t, node.URL, literal(fmt.Sprintf("GET /v.mp4 HTTP/1.1\r\nHost: a\r\nRange: bytes=%d-%d\r\n\r\n", 100*i, 100*i+99))())
	}
	return answer
}

func fromOrigin(t *testing.T, mib int, input stream) string {
	node := cappedNode(t, mib, func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			defer conn.Close()
			io.Copy(conn, input())
		}
	})
	return converse(t, node.URL, strings.NewReader("GET /a.m4s HTTP/1.1\r\nHost: a\r\n\r\n")) + node.Await(warning)
}

func toPlayerPort(t *testing.T, mib int, input stream) string {
	return converse(t, cappedNode(t, mib, http.NotFound).URL, input())
}

func toGossipPort(t *testing.T, mib int, input stream) string {
	node := cappedNode(t, mib, http.NotFound, "--domain=test", "--gossip=127.0.0.1:0", "--log-level=debug")
	members, _ := get(t, node.Admin+"/api/v1/members")
	conn, err := net.Dial("tcp", submatches(`"address": "(.*?)"`, string(members))[0])
	testkit.Check(t, err)
	defer conn.Close()
	// A stream starts with the domain's name.
	if _, err := io.Copy(conn, io.MultiReader(strings.NewReader("\xf4\x04test"), input())); err == nil {
		t.Error("the node took the whole stream")
	}
	return node.Await(`failed to receive.*\n`)
}

func toAdminPort(request string) feeder {
	return func(t *testing.T, mib int, input stream) string {
		return converse(t, cappedNode(t, mib, http.NotFound).Admin, withBody(t, request, input))
	}
}

func toManager(request string) feeder {
	return func(t *testing.T, mib int, input stream) string {
		manager := testkit.Start(t, capped(t, mib, playahead.Command(t, "manager", "--listen=127.0.0.1:0", "--bus=127.0.0.1:0", "--data-dir", t.TempDir())))
		url := "http://" + manager.Await(`listen +(\S+)\n`)
		answer := converse(t, url, withBody(t, request, input))
		get(t, url+"/api/v1/stats")
		mustHaveStayedUnder(t, mib, manager)
		return answer
	}
}

// withBody is a request whose body does not announce its length.
func withBody(t *testing.T, request string, body stream) io.Reader {
	r, w := io.Pipe()
	t.Cleanup(func() { r.Close() })
	go func() {
		defer w.Close()
		io.WriteString(w, request+" HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n")
		io.Copy(httputil.NewChunkedWriter(w), body())
		io.WriteString(w, "0\r\n\r\n")
	}()
	return r
}

// converse returns the status and body of the response, which may come before the request has ended.
func converse(t *testing.T, url string, request io.Reader) string {
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
	testkit.Check(t, err)
	defer conn.Close()
	testkit.Check(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	go io.Copy(conn, request)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testkit.Check(t, err)
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return fmt.Sprintf("%s: %s", resp.Status, body)
}
