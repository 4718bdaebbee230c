package edge

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/internal/viewlog"
)

func TestIndexIsRebuiltAfterARestart(t *testing.T) {
	s := newScene(t, withDisk(t.TempDir()), withPrefetch(1))
	s.on("/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", file("x"))
	s.get("/m.mpd")
	s.restart()
	testkit.Eventually(t, "the title to be known", func() bool {
		here, _ := s.node.catalog.Locate("/7.m4s", -1, 0)
		return here.Title != nil
	})
	s.get("/7.m4s")
	s.awaitStored("/8.m4s", whole)
	s.fetched("/m.mpd", 1)
}

func TestSessionLog(t *testing.T) {
	dir := t.TempDir()
	s := newScene(t, withDisk(dir))
	s.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", file("12345"))
	s.get("/v/m.mpd")
	for i, number := range []int{1, 2, 15} {
		s.get(fmt.Sprintf("/v/%d.m4s?token=secret", number), `CMCD-Session: sid="abc"`)
		s.settle(int64(i + 2))
		s.pass(2 * time.Second)
	}
	s.restart()
	var story string
	var bytes int64
	for e, err := range viewlog.Read(filepath.Join(dir, "sessions")) {
		s.must(err)
		story += fmt.Sprint(e.Type, "@", e.Index, " ")
		bytes += e.Bytes
		s.equal("the event's subject", e.Node+" "+e.Session+" "+e.Title+" "+e.Representation, "edge abc /v/m.mpd v")
	}
	s.equal("the events", story, "play@0 seek@14 stop@14 ")
	s.equal("the bytes", bytes, int64(15))
}

var writeSample = flag.String("write-sample", "", "write a sample data folder in the present format to this new `folder`")

// The sample stands for the folders that operators have. Never write it again:
// a new format gets a sample of its own.
func TestOpensVersion1DataFolderWarm(t *testing.T) {
	manifest, film := mpd(onDemand, numbered), noise(1, sliceSize+10)
	route := withRoutes(Route{KeyName: "sample"})
	visit := func(s *scene, want string) {
		s.get("/v/m.mpd").is(200, manifest).cache(want)
		s.get("/v/m.mpd", "Accept-Encoding: gzip").has("Content-Encoding", "gzip")
		s.get("/v/1.m4s?a=1").is(200, "segment").has("Etag", `"1"`).cache(want)
		s.get("/film.mp4", "Range: bytes=1048576-").is(206, film[sliceSize:]).cache(want)
		s.get("/page", "Accept-Language: de").is(200, "page").cache(want)
		s.get("/page", "Accept-Language: fr").is(200, "page").cache(want)
	}
	if *writeSample != "" {
		s := newScene(t, withDisk(t.TempDir()), route)
		s.on("/v/m.mpd", file(manifest))
		s.on("/v/1.m4s", file("segment", `Etag: "1"`))
		s.on("/film.mp4", file(film, `Etag: "1"`))
		s.on("/page", file("page", "Cache-Control: max-age=60", "Vary: Accept-Language"))
		visit(s, "stored")
		s.restart()
		s.must(os.CopyFS(filepath.Join(*writeSample, "cache"), os.DirFS(filepath.Join(s.config.DataDir, "cache"))))
		return
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	s := newScene(t, withDisk(dir), route)
	<-s.node.store.Loaded()
	visit(s, "hit")
	s.fetched("*", 0)
}
