// Author writes /story.txt, a line at a time, from lines that it picks at random from /phrases.txt.
package main

import (
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"strings"
	"time"
)

const storyLines = 5

func write() error {
	text, err := os.ReadFile("/phrases.txt")
	if err != nil {
		return err
	}
	phrases := strings.Split(strings.TrimSpace(string(text)), "\n")
	var story strings.Builder
	for range storyLines {
		time.Sleep(10 * time.Millisecond)
		phrase := phrases[rand.IntN(len(phrases))]
		fmt.Println(time.Now().UTC().Format("15:04:05.000"), phrase)
		fmt.Fprintln(&story, phrase)
	}
	// A reader must never see half of it.
	if err := os.WriteFile("/story.draft", []byte(story.String()), 0o644); err != nil {
		return err
	}
	return os.Rename("/story.draft", "/story.txt")
}

func main() {
	log.SetFlags(0)
	if err := write(); err != nil {
		log.Fatal(err)
	}
}
