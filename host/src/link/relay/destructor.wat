;; Destroys a wrapper. Its cell holds the real handle, or 0 if it has none, and then its object in the host's table.
(module $envhost
  (import "heap" "memory" (memory 1))
  (import "heap" "free" (func $free (param i32 i32)))
  (import "host" "forget" (func $forget (param i32)))
  (import "host" "drop" (func $drop (param i32)))
  (func (export "destroy") (param $cell i32)
    (local $real i32)
    (local.set $real (i32.load (local.get $cell)))
    (call $forget (i32.load offset=4 (local.get $cell)))
    (call $free (local.get $cell) (i32.const 8))
    (if (local.get $real) (then (call $drop (local.get $real))))))
