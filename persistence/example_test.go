package persistence_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"os"

	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/store"
)

// A store with history, inside a program and with no socket.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "yore")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	db, err := persistence.Open(dir, persistence.DefaultOptions())
	check(err)
	defer func() { check(db.Close()) }()

	key := []byte("price")
	set := func(value string) error {
		return db.Update(func(tx *store.Tx) error {
			_, err := tx.Set(key, []byte(value), store.NoDeadline)
			return err
		})
	}
	check(set("10"))
	then := db.Now()
	check(set("12"))

	was, err := db.GetAt(context.Background(), 0, key, then)
	check(err)
	fmt.Printf("it was %s\n", was.Value)

	history, err := db.History(context.Background(), 0, key, persistence.Range{To: math.MaxInt64, Count: 10})
	check(err)
	for _, revision := range history {
		fmt.Printf("version %d: %s\n", revision.Version, revision.Value)
	}
	// Output:
	// it was 10
	// version 2: 12
	// version 1: 10
}
