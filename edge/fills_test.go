package edge

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestFortyPlayersShareOneFetch(t *testing.T) {
	eachStore(t, func(s *scene) {
		pieces := make(chan string, 1)
		s.on("/1.m4s", drip(pieces))
		pieces <- "first"
		players := []*reply{s.stream("/1.m4s").cache("fwd=uri-miss; fwd-status=200; stored").next("first")}
		for range 39 {
			players = append(players, s.stream("/1.m4s").cache("collapsed").next("first"))
		}
		pieces <- "last"
		close(pieces)
		for _, p := range players {
			p.rest().is(200, "last")
		}
		s.get("/1.m4s").is(200, "firstlast").cache("hit")
		s.fetched("*", 1)
	})
}

// The origin sends a piece only once both players have the one before.
func TestLowLatencyPiecesPassAtOnce(t *testing.T) {
	eachStore(t, func(s *scene) {
		for path, fields := range map[string][]string{"/chunked.m4s": nil, "/sized.m4s": {"Content-Length: 5"}} {
			pieces := make(chan string, 1)
			s.on(path, drip(pieces, fields...))
			pieces <- "a"
			early := s.stream(path).next("a")
			pieces <- "b"
			early.next("b")
			late := s.stream(path).next("ab")
			for _, piece := range []string{"c", "d", "e"} {
				pieces <- piece
				early.next(piece)
				late.next(piece)
			}
			close(pieces)
			early.rest().is(200, "")
			late.rest().is(200, "")
			s.fetched(path, 1)
		}
	})
}

func TestFillOutlivesPlayersWhoStallOrLeave(t *testing.T) {
	eachStore(t, func(s *scene) {
		pieces, tail := make(chan string, 1), noise(1, 8<<20)
		s.on("/1.m4s", drip(pieces))
		pieces <- "a"
		s.stream("/1.m4s").next("a").Body.Close()
		stalled := s.stream("/1.m4s").next("a")
		pieces <- tail
		close(pieces)
		s.get("/1.m4s").is(200, "a"+tail)
		s.get("/1.m4s").cache("hit")
		stalled.rest().is(200, tail)
		s.fetched("*", 1)
	})
}

func TestOriginDiesMidBody(t *testing.T) {
	eachStore(t, func(s *scene) {
		for path, fields := range map[string][]string{"/chunked.m4s": nil, "/sized.m4s": {"Content-Length: 9"}} {
			pieces := make(chan string, 1)
			s.on(path, drip(pieces, fields...))
			pieces <- "half"
			players := []*reply{s.stream(path).next("half"), s.stream(path).next("half")}
			pieces <- ""
			for _, p := range players {
				s.equal("a broken response", p.rest().err != nil, true)
			}
			s.on(path, file("whole"))
			s.get(path).is(200, "whole").cache("uri-miss")
		}
	})
}

func TestHugeUncacheableResponseMovesAtItsReadersPace(t *testing.T) {
	s := newScene(t)
	block, ended := strings.Repeat("x", 1<<20), make(chan int, 1)
	s.on("/big.mp4", func(w http.ResponseWriter, _ *http.Request) {
		setHeader(w.Header(), []string{"Cache-Control: no-store", "Content-Length: 4294967296", `Etag: "1"`, "Accept-Ranges: bytes"})
		blocks := 0
		for ; blocks < 4096; blocks++ {
			if _, err := io.WriteString(w, block); err != nil {
				break
			}
		}
		ended <- blocks
	})
	player := s.stream("/big.mp4").cache("detail=no-store").next(block).next(block)
	s.equal("stored bytes", s.node.Stats().CacheBytes, int64(0))
	player.Body.Close()
	s.equal("no more than socket buffers were read ahead", <-ended < 128, true)
	s.fetched("*", 1)
}

func TestSlowReadersShareOneCopy(t *testing.T) {
	s := newScene(t)
	body := noise(1, 8<<20)
	s.on("/1.m4s", file(body))
	s.get("/1.m4s")
	var slow []*reply
	for range 20 {
		slow = append(slow, s.stream("/1.m4s").next(body[:1]))
	}
	s.pass(time.Hour)
	s.equal("one copy is held", s.node.Stats().CacheBytes < 9<<20, true)
	slow[0].rest().is(200, body[1:])
	for _, r := range slow {
		r.Body.Close()
	}
}

func TestResponseLargerThanTheStoreArrivesWhole(t *testing.T) {
	s := newScene(t, func(c *Config) { c.CacheSize = 1 << 20 })
	body, pieces := noise(1, 3<<20), make(chan string, 1)
	pieces <- body
	close(pieces)
	s.on("/sized.m4s", fixed(200, body))
	s.on("/chunked.m4s", drip(pieces))
	s.get("/sized.m4s").is(200, body)
	s.get("/chunked.m4s").is(200, body)
	s.equal("objects", s.node.Stats().CacheObjects, int64(0))
}

func TestUnsafeRequestVoidsAFillInFlight(t *testing.T) {
	s := newScene(t)
	pieces := make(chan string, 1)
	s.on("/1.m4s", drip(pieces))
	pieces <- "old"
	player := s.stream("/1.m4s").next("old")
	s.on("/1.m4s", fixed(200, "new"))
	s.open(http.MethodPut, "/1.m4s", strings.NewReader("new")).rest()
	close(pieces)
	player.rest().is(200, "")
	s.get("/1.m4s").is(200, "new")
}
