package segment

import (
	"bytes"
	"testing"
)

func TestBeforeFindsAFrameCloseToATime(t *testing.T) {
	const salt, commits = 7, 5000
	data := make([]byte, HeaderSize)
	offsets := map[int64]int64{}
	for time := int64(1); time <= commits; time++ {
		offsets[time] = int64(len(data))
		// The payload looks like a frame, and the Synced frame has an earlier time than its neighbours.
		data = Append(data, End, time, Append(nil, End, 1, make([]byte, time%90)))
		data = Append(data, Synced, time/2, nil)
	}
	Seal(data[HeaderSize:], salt, HeaderSize)
	r := Reader{File: bytes.NewReader(data), Salt: salt, Size: int64(len(data))}
	for time := int64(1); time <= commits; time += 37 {
		offset, err := r.Before(time)
		if _, frameErr := r.Frame(offset); err != nil || frameErr != nil || offset > offsets[time] || offset < offsets[time]-2*seekPrecision {
			t.Fatalf("time %d is at %d, but Before gave %d, %v, %v", time, offsets[time], offset, err, frameErr)
		}
	}
}
