package main

import (
	"os"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// logFlags are embedded, with the prefix "log-", by the commands that keep running.
type logFlags struct {
	Level  string `default:"info" enum:"debug,info,warn,error" help:"Least severe message to log: ${enum}."`
	Format string `default:"text" enum:"text,json" help:"Form of the log on standard error: ${enum}."`
}

// logBurst is how many records with one message are written each second, so
// that an origin's outage cannot flood the log. Beyond it, one in 1000 is.
const logBurst = 20

func (f logFlags) level() zap.AtomicLevel {
	level, _ := zap.ParseAtomicLevel(f.Level) // kong has checked it
	return level
}

func (f logFlags) logger() *zap.Logger { return f.loggerAt(f.level()) }

func (f logFlags) loggerAt(level zap.AtomicLevel) *zap.Logger {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(format)
	if f.Format == "json" {
		encoder = zapcore.NewJSONEncoder(format)
	}
	core := zapcore.NewCore(encoder, zapcore.Lock(os.Stderr), level)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Second, logBurst, 1000))
}
