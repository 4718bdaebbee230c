package main

import (
	"time"

	"crypto/tls"
	"fmt"
	"net"
	"net/url"

	"go.uber.org/zap"

	"playahead/internal/config"
	"playahead/internal/console/web"
	"playahead/internal/process"
	"playahead/internal/wire"
)

// logFlags are embedded, with the prefix "log-", by the commands that keep running.
type logFlags struct {
	Level  string `default:"info" enum:"debug,info,warn,error" help:"Least severe message to log: ${enum}."`
	Format string `default:"text" enum:"text,json" help:"Form of the log on standard error: ${enum}."`
}

func (f logFlags) level() zap.AtomicLevel {
	level, _ := zap.ParseAtomicLevel(f.Level) // kong has checked it
	return level
}

func (f logFlags) logger() *zap.Logger { return f.loggerAt(f.level()) }

func (f logFlags) loggerAt(level zap.AtomicLevel) *zap.Logger {
	return process.NewLogger(level, f.Format == "json")
}

func warn(log *zap.Logger, settings *config.Settings) {
	for _, warning := range settings.Warnings {
		log.Warn(warning)
	}
}

// rule is a condition on a flag's value, and what to give if it does not hold.
type rule struct {
	flag string
	ok   bool
	want string
}

// checkRules words the first broken rule by format, from the value's source and what is wanted.
func checkRules(settings *config.Settings, format string, rules []rule) error {
	for _, r := range rules {
		if !r.ok {
			return fmt.Errorf(format, settings.Source(r.flag), r.want)
		}
	}
	return nil
}

func isWebURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != ""
}

func isEveryInterface(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "" || net.ParseIP(host).IsUnspecified()
}

// adminToken returns the token of the admin port at the address that a flag holds.
func adminToken(settings *config.Settings, flag, address string) (string, error) {
	token, err := settings.Secret("admin-token")
	if err != nil {
		return "", err
	}
	if addr, err := net.ResolveTCPAddr("tcp", address); err == nil { // listening reports a bad one
		if err := web.RequireToken(addr, token); err != nil {
			return "", fmt.Errorf("%s: %w", settings.Source(flag), err)
		}
	}
	return token, nil
}

// openCertificate reads the files of the flags PREFIX-cert and PREFIX-key.
func openCertificate(settings *config.Settings, prefix, cert, key string, log *zap.Logger) (*tls.Config, error) {
	if cert == "" || key == "" {
		return nil, fmt.Errorf("TLS needs a certificate and its key: give both --%s-cert and --%[1]s-key", prefix)
	}
	certificate, err := wire.OpenCertificate(cert, key, log, time.Now)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source(prefix+"-cert"), err)
	}
	return certificate.Config(), nil
}
