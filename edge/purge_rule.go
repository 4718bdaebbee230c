package edge

import (
	"net/url"
	"slices"
	"strings"

	"playahead/internal/catalog"
)

// maxRuleValue is the most that one purge can carry through the domain.
const maxRuleValue = 8000

// rule is a purge as nodes pass it on and write it down.
type rule struct {
	Kind ruleKind `json:"kind"`
	Host string   `json:"host,omitempty"`
	// Value is a path. For a title it is catalog.Patterns, with spaces between.
	Value string `json:"value,omitempty"`
}

type ruleKind string

const (
	kindURL    ruleKind = "url"
	kindPrefix ruleKind = "prefix"
	kindTitle  ruleKind = "title"
	kindAll    ruleKind = "all"
)

// maxTitleRules bounds the purges that one title becomes.
const maxTitleRules = 16

// titleRules packs patterns into rules. If they are too many, what they all start with is purged.
func titleRules(host string, patterns []string) (rules []rule) {
	for _, p := range patterns {
		p = escapeBytes(p)
		if last := len(rules) - 1; last >= 0 && len(rules[last].Value)+len(p) < maxRuleValue {
			rules[last].Value += " " + p
		} else {
			rules = append(rules, rule{kindTitle, host, p})
		}
	}
	if len(rules) <= maxTitleRules {
		return rules
	}
	first, last := escapeBytes(slices.Min(patterns)), escapeBytes(slices.Max(patterns))
	for !strings.HasPrefix(last, first) {
		first = first[:len(first)-1]
	}
	first, _, _ = strings.Cut(first, "#")
	return []rule{{kindPrefix, host, first}}
}

// fitted returns r, or if that is too long for the domain a rule that covers it.
func (r rule) fitted() rule {
	if len(r.Value) <= maxRuleValue {
		return r
	}
	// Only the path is sure to be the same in the key.
	prefix, _, _ := strings.Cut(r.Value[:maxRuleValue], "?")
	prefix, _, _ = strings.Cut(prefix, "#")
	return rule{kindPrefix, r.Host, prefix}
}

// matcher returns a test for the stored names that r covers.
func (n *Node) matcher(r rule) func(name string) bool {
	matches := func(_, _ string) bool { return true } // a kind from a newer version must not purge too little
	switch r.Kind {
	case kindPrefix:
		matches = func(_, target string) bool { return strings.HasPrefix(target, r.Value) }
	case kindTitle:
		patterns := catalog.Patterns(strings.Fields(r.Value))
		matches = func(_, target string) bool { return patterns.Match(target) }
	case kindURL:
		// Each route has its own idea of which parameters count.
		path, query, hasQuery := strings.Cut(r.Value, "?")
		keyed := map[[2]string]bool{}
		for _, rt := range n.routes() {
			b := []byte(path)
			if hasQuery {
				b, _ = appendQuery(b, query, rt.DropQuery, rt.KeyIgnore)
			}
			keyed[[2]string{rt.tag, string(b)}] = true
		}
		matches = func(tag, target string) bool { return keyed[[2]string{tag, target}] || target == r.Value }
	case kindAll:
	}
	return func(name string) bool {
		scope, target := splitName(name)
		return matches(name[:min(len(name), tagLength)], escapeBytes(target)) && n.routes().within(r.Host, scope, target)
	}
}

// within reports whether a request to host for target would be stored under scope. Every one is, without a host.
func (rs routes) within(host, scope, target string) bool {
	if host == "" {
		return true
	}
	path, _, _ := strings.Cut(target, "?")
	rt := rs.match(host, path)
	if rt != nil && rt.ForwardHost {
		bare := func(h string) string { return strings.TrimSuffix((&url.URL{Host: h}).Hostname(), ".") }
		return strings.EqualFold(bare(host), bare(scope))
	}
	return rt != nil && rt.Host == scope
}

// dropByRules removes what any of the rules covers, stored or in flight.
func (n *Node) dropByRules(rules []rule) int {
	matchers := make([]func(string) bool, len(rules))
	for i, r := range rules {
		matchers[i] = n.matcher(r)
	}
	matches := func(name string) bool {
		return slices.ContainsFunc(matchers, func(m func(string) bool) bool { return m(name) })
	}
	n.fills.Void(matches)
	return n.store.RemoveIf(matches)
}
