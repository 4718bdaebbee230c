package load

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// addCMCD describes the player and the request in version 1 of CTA-5004.
func (p *player) addCMCD(req *http.Request, r request) {
	object, state := []string{"ot=" + r.object}, []string{}
	var status []string
	session := []string{"sf=d", `sid="` + p.sid + `"`}
	if s := r.segment; s.Representation != nil && !s.Init {
		object = append(object, fmt.Sprintf("br=%d", s.Representation.Bandwidth/1000), fmt.Sprintf("d=%d", s.Duration.Milliseconds()))
		state = append(state, fmt.Sprintf("bl=%d", (p.playback.ahead().Milliseconds()+50)/100*100))
		if p.playback.waiting == stalled {
			status = append(status, "bs")
		}
	}
	if p.throughput > 0 {
		state = append(state, fmt.Sprintf("mtp=%d", int64(p.throughput/1e5+0.5)*100))
	}
	if p.playback.waiting != none {
		state = append(state, "su")
	}
	if p.manifest != nil && p.manifest.Live {
		session = append(session, "st=l")
	} else if p.manifest != nil {
		session = append(session, "st=v")
	}
	join := func(keys []string) string { return strings.Join(slices.Sorted(slices.Values(keys)), ",") }
	if p.CMCD == "query" {
		if req.URL.RawQuery != "" {
			req.URL.RawQuery += "&"
		}
		req.URL.RawQuery += "CMCD=" + url.QueryEscape(join(slices.Concat(object, state, status, session)))
		return
	}
	for name, keys := range map[string][]string{"Cmcd-Object": object, "Cmcd-Request": state, "Cmcd-Status": status, "Cmcd-Session": session} {
		if len(keys) > 0 {
			req.Header.Set(name, join(keys))
		}
	}
}

func withQuery(address, query string) string {
	if strings.Contains(address, "?") {
		return address + "&" + query
	}
	return address + "?" + query
}
