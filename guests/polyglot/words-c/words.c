// Splits text into words. It is the twin of words-rust.

#include <ctype.h>
#include <stdlib.h>

#include "splitter.h"

static bool is_letter(uint8_t byte) { return byte >= 0x80 || isalpha(byte); }

// An export owns its arguments. The bindings free its result once the caller has a copy.
void exports_polyglot_text_words_split(splitter_string_t *text, splitter_list_string_t *stems) {
  size_t most_words = (text->len + 1) / 2;
  stems->len = 0;
  stems->ptr = calloc(most_words + 1, sizeof *stems->ptr);
  if (stems->ptr == NULL) abort();

  for (size_t start = 0, end = 0; start < text->len; start = ++end) {
    while (end < text->len && is_letter(text->ptr[end])) end++;
    splitter_string_t word = {.ptr = text->ptr + start, .len = end - start};
    if (word.len > 0 && polyglot_text_stems_stem(&word, &stems->ptr[stems->len])) stems->len++;
  }

  // The bindings do not free an empty list.
  if (stems->len == 0) free(stems->ptr);
  splitter_string_free(text);
}
