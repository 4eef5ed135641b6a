;; A relay's memory. Calls overlap, so each block is freed by itself, to a list for its power of two.
;; The heads of those lists are at address 0, and the relay's scratch space lies between them and the blocks.
(module $envhost
  (memory (export "memory") 1)
  (global $top (mut i64) (i64.const 512))

  (func $power (param $size i32) (result i32)
    (i32.sub (i32.const 32) (i32.clz (i32.or (i32.sub (local.get $size) (i32.const 1)) (i32.const 7)))))

  (func $allocate (export "allocate") (param $size i32) (result i32)
    (local $power i32) (local $head i32) (local $block i32) (local $missing i32)
    (if (i32.eqz (local.get $size)) (then (return (i32.const 8))))
    (local.set $head (i32.shl (local.tee $power (call $power (local.get $size))) (i32.const 2)))
    (if (local.tee $block (i32.load (local.get $head)))
      (then
        (i32.store (local.get $head) (i32.load (local.get $block)))
        (return (local.get $block))))
    (local.set $block (i32.wrap_i64 (global.get $top)))
    (global.set $top (i64.add (global.get $top) (i64.shl (i64.const 1) (i64.extend_i32_u (local.get $power)))))
    (local.set $missing (i32.sub (i32.wrap_i64 (i64.shr_u (global.get $top) (i64.const 16))) (memory.size)))
    (if (i32.ge_s (local.get $missing) (i32.const 0))
      (then (if (i32.lt_s (memory.grow (i32.add (local.get $missing) (i32.const 1))) (i32.const 0)) (then unreachable))))
    (local.get $block))

  (func $free (export "free") (param $block i32) (param $size i32)
    (local $head i32)
    (if (i32.eqz (local.get $size)) (then return))
    (local.set $head (i32.shl (call $power (local.get $size)) (i32.const 2)))
    (i32.store (local.get $block) (i32.load (local.get $head)))
    (i32.store (local.get $head) (local.get $block)))

  (func (export "realloc") (param $old i32) (param $old-size i32) (param $align i32) (param $size i32) (result i32)
    (local $new i32)
    (local.set $new (call $allocate (local.get $size)))
    (if (local.get $old-size)
      (then
        (memory.copy (local.get $new) (local.get $old)
          (select (local.get $old-size) (local.get $size) (i32.lt_u (local.get $old-size) (local.get $size))))
        (call $free (local.get $old) (local.get $old-size))))
    (local.get $new)))
