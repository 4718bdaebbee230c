// Package config gives every flag of a kong command line a PLAYAHEAD_* variable
// and a key in the YAML file of --config. A flag beats a variable, which beats
// the file. A new command or flag needs no code here; two tags add to kong's:
//
//	relative:""    on a flag: a relative path in the file starts at the file's folder
//	keys:"routes"  on a command or a flag: keys that only the file has, read with Settings; secrets are such keys
package config

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

const (
	prefix   = "PLAYAHEAD_"
	fileFlag = "config"
)

// Settings knows where each value of a parsed command line came from.
type Settings struct {
	// Warnings name the variables that look like misspelt settings. Unknown
	// variables cannot be errors: Kubernetes sets PLAYAHEAD_PORT and the like.
	Warnings []string

	env     map[string]string
	file    *file
	sources map[string]string

	// These are for Reload and Changed.
	args, environ   []string
	options         []kong.Option
	values, secrets map[string]string
}

// Parse fills grammar, a kong command line with a --config flag at its top, from
// the arguments, the environment (as from os.Environ) and the file.
func Parse(grammar any, args, environ []string, options ...kong.Option) (*kong.Context, *Settings, error) {
	s := &Settings{
		env: map[string]string{}, sources: map[string]string{}, values: map[string]string{}, secrets: map[string]string{},
		args: args, environ: environ, options: slices.Clip(options),
	}
	for _, entry := range environ {
		// An empty variable counts as unset: Compose makes one of every ${UNSET}.
		if name, value, _ := strings.Cut(entry, "="); strings.HasPrefix(name, prefix) && strings.TrimSpace(value) != "" {
			s.env[name] = strings.TrimSpace(value)
		}
	}
	parser, err := kong.New(grammar, append(options, kong.Resolvers(kong.ResolverFunc(s.resolve)))...)
	if err != nil {
		return nil, nil, err
	}
	ctx, err := parser.Parse(args)
	if own, ok := errors.AsType[sourceError](err); ok {
		return nil, nil, own.error
	} else if err != nil {
		return nil, nil, fmt.Errorf("%w (see --help)", err)
	}
	// The resolver has not run if every flag was on the command line.
	if err := s.load(ctx); err != nil {
		return nil, nil, err
	}
	s.warn(Keys(parser.Model))
	s.remember(ctx)
	return ctx, s, nil
}

// Source names where a flag's value came from, to start an error about it:
// "--origin", "PLAYAHEAD_ORIGIN" or "node.yaml:3: origin".
func (s *Settings) Source(flag string) string {
	if source, ok := s.sources[flag]; ok {
		return source
	}
	return "--" + flag
}

// Keys lists the keys that the file may have. They are those of every command,
// so that commands can share a file; each reads only its own.
func Keys(app *kong.Application) []string {
	var keys []string
	_ = kong.Visit(app, func(v kong.Visitable, next kong.Next) error {
		if flag, ok := v.(*kong.Flag); ok && settable(flag) {
			keys = append(append(keys, flag.Name), strings.Fields(flag.Tag.Get("keys"))...)
		} else if node, ok := v.(*kong.Node); ok && node.Tag != nil {
			keys = append(keys, strings.Fields(node.Tag.Get("keys"))...)
		}
		return next(nil)
	})
	slices.Sort(keys)
	return slices.Compact(keys)
}

// settable leaves out the flags that are actions. Images often set a PLAYAHEAD_VERSION.
func settable(flag *kong.Flag) bool {
	return flag.Name != "help" && flag.Name != "version" && flag.Name != "check" && flag.Name != fileFlag
}

func variable(flag string) string {
	return prefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// sourceError already says where the value is from. Parse takes it out of
// kong's wrapping, which would blame a flag.
type sourceError struct{ error }

func (s *Settings) resolve(ctx *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	if err := s.load(ctx); err != nil {
		return nil, sourceError{err}
	}
	if !settable(flag) {
		return nil, nil
	}
	source := variable(flag.Name)
	text, ok := s.env[source]
	if !ok {
		e, ok := s.file.entries[flag.Name]
		if !ok || isNull(e.value) {
			return nil, nil
		}
		source = s.file.at(e.key, flag.Name)
		var err error
		if text, err = s.file.flagText(flag, e.value); err != nil {
			return nil, sourceError{fmt.Errorf("%s: %w", source, err)}
		}
	}
	text, err := check(flag, text)
	if err != nil {
		return nil, sourceError{fmt.Errorf("%s: %w", source, err)}
	}
	s.sources[flag.Name] = source
	return text, nil
}

// check returns text as the flag wants it spelled, or why the flag would refuse it.
func check(flag *kong.Flag, text string) (string, error) {
	if flag.IsBool() {
		value, err := parseBool(text)
		return fmt.Sprint(value), err
	}
	if flag.Enum != "" && !flag.IsSlice() {
		if !flag.EnumMap()[text] {
			text = strings.ToLower(text)
		}
		if !flag.EnumMap()[text] {
			return "", fmt.Errorf("%q is not one of %s", text, strings.Join(flag.EnumSlice(), ", "))
		}
	}
	scan := kong.Scan().PushTyped(text, kong.FlagValueToken)
	return text, flag.Mapper.Decode(&kong.DecodeContext{Value: flag.Value, Scan: scan}, reflect.New(flag.Target.Type()).Elem())
}

func (s *Settings) load(ctx *kong.Context) (err error) {
	if s.file != nil {
		return nil
	}
	path := s.env[variable(fileFlag)]
	for _, step := range ctx.Path {
		if step.Flag != nil && step.Flag.Name == fileFlag {
			path, _ = ctx.FlagValue(step.Flag).(string)
		}
	}
	if path == "" {
		s.file = &file{}
		return nil
	}
	s.file, err = readFile(path, Keys(ctx.Model))
	return err
}

func (s *Settings) warn(keys []string) {
	keys = append(keys, fileFlag)
	for _, name := range slices.Sorted(maps.Keys(s.env)) {
		key := normal(strings.TrimPrefix(name, prefix))
		if near := nearest(key, keys); near != "" && variable(near) != name && variable(near)+"_FILE" != name && !injected(name) {
			s.Warnings = append(s.Warnings, fmt.Sprintf("%s is not a setting and is ignored; did you mean %s?", name, variable(near)))
		}
	}
}

// injected reports whether Kubernetes would set the variable for a service of our name.
func injected(name string) bool {
	return strings.Contains(name, "_PORT") || strings.HasSuffix(name, "_SERVICE_HOST")
}
