package process

import (
	"os"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// logBurst is how many records with one message are written each second, so
// that an origin's outage cannot flood the log. Beyond it, one in 1000 is.
const logBurst = 20

// NewLogger logs to standard error.
func NewLogger(level zap.AtomicLevel, asJSON bool) *zap.Logger {
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime, format.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(format)
	if asJSON {
		encoder = zapcore.NewJSONEncoder(format)
	}
	core := zapcore.NewCore(encoder, zapcore.Lock(os.Stderr), level)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Second, logBurst, 1000))
}
