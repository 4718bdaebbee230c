package dash

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/abema/go-mp4"
)

// This is the only file that reads ISO BMFF boxes.

var errShortIndex = errors.New("the sidx box is cut short; check the MPD's indexRange")

// WithIndex returns a copy of r that addresses its segments by byte range. The argument is the
// content of [Representation.IndexRange]. A reference to a further sidx box counts as one segment.
func (r *Representation) WithIndex(sidx []byte) (*Representation, error) {
	if r.index.url == "" {
		return nil, errors.New("the representation has no segment index")
	}
	box, end, err := readSidx(sidx)
	if err != nil {
		return nil, err
	}
	// A box adds under 2^48 to either, which leaves room below maxValue.
	if box.Timescale == 0 || len(box.References) == 0 || box.GetFirstOffset() > maxValue/4 ||
		box.GetEarliestPresentationTime() > maxValue/2 || r.index.offset > maxValue/4 {
		return nil, errors.New("the sidx box has no timescale, no segments or an impossible offset; package the file again")
	}
	offset := int64(box.GetFirstOffset())
	if r.index.url == r.file {
		offset += r.index.offset + int64(end)
	}
	indexed := *r
	indexed.timescale = int64(box.Timescale)
	indexed.timeOffset = scale(r.timeOffset, indexed.timescale, r.timescale, false)
	indexed.parts = make([]part, len(box.References))
	runs := make([]run, len(box.References))
	time := int64(box.GetEarliestPresentationTime())
	for i, ref := range box.References {
		if ref.ReferencedSize == 0 {
			return nil, fmt.Errorf("segment %d of the sidx box is empty; package the file again", i)
		}
		indexed.parts[i] = part{url: r.file, offset: offset, length: int64(ref.ReferencedSize)}
		runs[i] = run{index: int64(i), number: int64(i), time: time, duration: max(int64(ref.SubsegmentDuration), 1), count: 1}
		offset += int64(ref.ReferencedSize)
		time += int64(ref.SubsegmentDuration)
	}
	indexed.timeline = timeline{runs: runs}
	indexed.count, indexed.limit = int64(len(runs)), int64(len(runs))
	return &indexed, nil
}

// readSidx returns the first sidx box in data, and where it ends.
func readSidx(data []byte) (box *mp4.Sidx, end int, err error) {
	if bytes.HasPrefix(data, []byte("\x1c\x53\xbb\x6b")) {
		return nil, 0, errors.New("the index is WebM Cues; only the sidx box of MP4 is read")
	}
	for rest := data; len(rest) >= 8; rest = data[end:] {
		size, header := uint64(binary.BigEndian.Uint32(rest)), uint64(8)
		if size == 1 && len(rest) >= 16 {
			size, header = binary.BigEndian.Uint64(rest[8:]), 16
		}
		wanted := string(rest[4:8]) == "sidx"
		if size < header || size > uint64(len(rest)) {
			if wanted {
				return nil, 0, errShortIndex
			}
			break
		}
		end += int(size)
		if wanted {
			box, err = unmarshalSidx(rest[header:size])
			return box, end, err
		}
	}
	return nil, 0, errors.New("there is no sidx box in the index; check the MPD's indexRange")
}

// unmarshalSidx holds the reference count against the bytes present before the library allocates by it.
func unmarshalSidx(payload []byte) (*mp4.Sidx, error) {
	const referenceSize = 12
	if len(payload) == 0 {
		return nil, errShortIndex
	}
	if payload[0] > 1 {
		return nil, fmt.Errorf("the sidx box has version %d; only 0 and 1 exist", payload[0])
	}
	fixed := 24 + 8*int(payload[0])
	if len(payload) < fixed {
		return nil, errShortIndex
	}
	size := fixed + referenceSize*int(binary.BigEndian.Uint16(payload[fixed-2:]))
	if len(payload) < size {
		return nil, errShortIndex
	}
	var box mp4.Sidx
	if _, err := mp4.Unmarshal(bytes.NewReader(payload[:size]), uint64(size), &box, mp4.Context{}); err != nil {
		return nil, fmt.Errorf("reading the sidx box: %w", err)
	}
	return &box, nil
}
