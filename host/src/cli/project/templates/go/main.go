// This program counts its visits in a file.
package main

import (
	"fmt"
	"log"
	"os"
)

func main() {
	file, err := os.OpenFile("/visits", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	// Each visit adds a byte.
	if _, err := file.WriteString("."); err != nil {
		log.Fatal(err)
	}
	info, err := file.Stat()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("visit", info.Size())
}
