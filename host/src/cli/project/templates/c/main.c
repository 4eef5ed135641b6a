// Counts its visits in a key-value store. `envhost build` writes bindings/app.h from wit/.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bindings/app.h"

static int fail(const char *call) {
  fprintf(stderr, "cannot %s the store\n", call);
  return EXIT_FAILURE;
}

int main(void) {
  app_string_t name, key;
  app_string_set(&name, "default");
  app_string_set(&key, "visits");

  wasi_keyvalue_store_error_t error;
  wasi_keyvalue_store_own_bucket_t owned;
  if (!wasi_keyvalue_store_open(&name, &owned, &error)) return fail("open");
  wasi_keyvalue_store_borrow_bucket_t bucket = wasi_keyvalue_store_borrow_bucket(owned);

  char text[24] = "0";
  app_option_list_u8_t stored;
  if (!wasi_keyvalue_store_method_bucket_get(bucket, &key, &stored, &error)) return fail("read");
  if (stored.is_some) snprintf(text, sizeof text, "%.*s", (int)stored.val.len, (char *)stored.val.ptr);
  app_option_list_u8_free(&stored);

  snprintf(text, sizeof text, "%lld", atoll(text) + 1);
  app_list_u8_t value = {.ptr = (uint8_t *)text, .len = strlen(text)};
  if (!wasi_keyvalue_store_method_bucket_set(bucket, &key, &value, &error)) return fail("write to");

  printf("visit %s\n", text);
  wasi_keyvalue_store_bucket_drop_own(owned);
  return EXIT_SUCCESS;
}
