package main

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"playahead/internal/config"
	"playahead/internal/token"
)

type signCmd struct {
	Path     string        `arg:"" help:"Path or URL of the MPD, such as /v/a/m.mpd."`
	Prefix   string        `placeholder:"PATH" help:"What the link is good for. Default: the folder of the path."`
	TTL      time.Duration `default:"1h" help:"How long the link lasts. Without --renew it must outlast the viewing."`
	Renew    time.Duration `placeholder:"DURATION" help:"Have each response set a cookie that keeps the viewer in for this long."`
	OnlyHost string        `placeholder:"NAME" help:"Make the link good for this host name alone."`
	Carrier  string        `default:"path" enum:"path,query,cookie" help:"Where the token goes: ${enum}. An MPD's relative URLs do not inherit a query."`
	LinkKeys []string      `relative:"" placeholder:"FILE" help:"Key files, as for serve."`
	KeyID    string        `placeholder:"ID" help:"Key to sign with. Default: PLAYAHEAD_SIGNING_KEY, or else the first in --link-keys that can sign."`
}

func (c *signCmd) Run(settings *config.Settings) error {
	link, err := url.Parse(c.Path)
	switch {
	case err != nil || !strings.HasPrefix(link.Path, "/"):
		return fmt.Errorf("%q is not a path or a URL: write it like /v/a/m.mpd", c.Path)
	case token.Mentioned(c.Path):
		return errors.New("the path already has a token: give it without one")
	case c.TTL <= 0 || c.Renew < 0:
		return errors.New("--ttl and --renew must be above 0: give a duration such as 1h")
	case strings.ContainsAny(c.OnlyHost, "/:*"):
		return fmt.Errorf("%s: %q is not a host name: write it like cdn.example.com", settings.Source("only-host"), c.OnlyHost)
	}
	link = link.ResolveReference(link) // for its dot segments
	prefix, err := token.PrefixFor(link, c.Prefix)
	if err != nil {
		return fmt.Errorf("%s: %w", settings.Source("prefix"), err)
	}
	text, err := c.sign(prefix, settings)
	if err != nil {
		return err
	}
	if c.Carrier == "cookie" {
		_, err = fmt.Println(token.Name + "=" + text)
		return err
	}
	in := token.InPath
	if c.Carrier == "query" {
		in = token.InQuery
	}
	site := url.URL{Scheme: link.Scheme, Host: link.Host}
	_, err = fmt.Println(site.String() + token.Attach(link.RequestURI(), text, in))
	return err
}

func (c *signCmd) sign(prefix string, settings *config.Settings) (string, error) {
	secret, err := settings.Secret("signing-key")
	if err != nil {
		return "", err
	}
	keys, err := token.Open(token.Config{Secret: secret, Files: c.LinkKeys})
	if err != nil {
		return "", err
	}
	if keys == nil {
		return "", errors.New("there is no key: set PLAYAHEAD_SIGNING_KEY to the node's, or give --link-keys")
	}
	return keys.Sign(token.Grant{Prefix: prefix, Host: c.OnlyHost, Expires: time.Now().Add(c.TTL), Renew: c.Renew, KeyID: c.KeyID})
}
