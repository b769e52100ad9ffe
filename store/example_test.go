package store_test

import (
	"context"
	"fmt"
	"log"
	"os"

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

	db, err := store.Open(dir, store.Options{Settings: map[string]string{"history-retention": "30d"}})
	check(err)
	defer func() { check(db.Close()) }()

	setPrice := func(value string) error {
		return db.Update(func(tx *store.Tx) error {
			_, err := tx.Set("price", []byte(value), 0)
			return err
		})
	}
	check(setPrice("10"))
	then := db.Now()
	check(setPrice("12"))

	was, err := db.GetAt(context.Background(), "price", then)
	check(err)
	fmt.Printf("it was %s\n", was.Value)

	for entry, err := range db.History(context.Background(), "price") {
		check(err)
		fmt.Printf("version %d: %s\n", entry.Version, entry.Value)
	}
	// Output:
	// it was 10
	// version 2: 12
	// version 1: 10
}
