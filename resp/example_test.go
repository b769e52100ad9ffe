package resp_test

import (
	"fmt"

	"github.com/yoredb/yore/resp"
)

// A Framer finds whole requests in bytes that arrive in any pieces.
func ExampleFramer() {
	var framer resp.Framer
	var input []byte
	for _, packet := range []string{"*2\r\n$3\r\nGE", "T\r\n$1\r\nk\r\nPING\r\n"} {
		input = append(input, packet...)
		for {
			frame, size, err := framer.Next(input, true)
			if err != nil || size == 0 {
				break
			}
			fmt.Printf("%q\n", frame)
			input = input[size:]
		}
	}
	// Output:
	// "*2\r\n$3\r\nGET\r\n$1\r\nk\r\n"
	// "*1\r\n$4\r\nPING\r\n"
}

// The same calls give the reply in either version of the protocol.
func ExampleWriter() {
	for _, protocol := range []int{2, 3} {
		var w resp.Writer
		w.SetProtocol(protocol)
		w.Map(1)
		w.BulkString("price")
		w.Double(12.5)
		fmt.Printf("%q\n", w.Bytes())
	}
	// Output:
	// "*2\r\n$5\r\nprice\r\n$4\r\n12.5\r\n"
	// "%1\r\n$5\r\nprice\r\n,12.5\r\n"
}
