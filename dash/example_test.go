package dash_test

import (
	"fmt"
	"log"

	"playahead/dash"
)

func Example() {
	m, err := dash.Parse([]byte(`
		<MPD mediaPresentationDuration="PT1M"><Period><AdaptationSet contentType="video">
		  <SegmentTemplate duration="4" initialization="$RepresentationID$/init.mp4" media="$RepresentationID$/$Number$.m4s"/>
		  <Representation id="720p" bandwidth="3000000"/>
		</AdaptationSet></Period></MPD>`), "https://example.com/film/manifest.mpd")
	if err != nil {
		log.Fatal(err)
	}
	segment, _ := m.Locate("/film/720p/7.m4s", -1)
	next, _ := segment.Next()
	fmt.Println(segment.Representation.ID, "at", segment.Start)
	fmt.Println(next.URL)
	fmt.Println(segment.CMSD())
	// Output:
	// 720p at 24s
	// https://example.com/film/720p/8.m4s
	// ot=v,sf=d,st=v,d=4000,br=3000,nor="8.m4s"
}

func ExampleParseCMCD() {
	c := dash.ParseCMCD(`bl=21300,nor="..%2F720p%2F8.m4s"`, "br=3200,ot=v", "bs", `sid="6e2fb550"`)
	fmt.Println(c.Session, c.Buffer, c.Starved, c.Hints()[0].URL)
	// Output: 6e2fb550 21.3s true ../720p/8.m4s
}
