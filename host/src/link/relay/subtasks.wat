;; The part of a relay that waits for one async call at a time for each frame.
;; A frame has, at 8: whether its caller cancelled it; at 12: its subtask; and at 16: the set that holds that.

;; Takes a subtask's status. Returns the callback code that waits for it, or 0 once it is over.
(func $await (param $frame i32) (param $status i32) (result i32)
  (local $subtask i32)
  (if (local.tee $subtask (i32.shr_u (local.get $status) (i32.const 4)))
    (then
      (i32.store offset=12 (local.get $frame) (local.get $subtask))
      (i32.store offset=16 (local.get $frame) (call $new-set))
      (call $join (local.get $subtask) (i32.load offset=16 (local.get $frame)))))
  ;; It is starting, or it has started.
  (if (i32.lt_u (i32.and (local.get $status) (i32.const 15)) (i32.const 2))
    (then (return (i32.or (i32.const 2) (i32.shl (i32.load offset=16 (local.get $frame)) (i32.const 4))))))
  (if (local.tee $subtask (i32.load offset=12 (local.get $frame)))
    (then
      (call $drop-subtask (local.get $subtask))
      (call $drop-set (i32.load offset=16 (local.get $frame)))
      (i32.store offset=12 (local.get $frame) (i32.const 0))))
  (i32.const 0))

;; The subtask's status after an event, which is its own or a cancellation to pass on.
(func $status-after (param $frame i32) (param $event i32) (param $status i32) (result i32)
  (local $subtask i32)
  (if (i32.ne (local.get $event) (i32.const 6)) (then (return (local.get $status))))
  (i32.store offset=8 (local.get $frame) (i32.const 1))
  (call $join (local.tee $subtask (i32.load offset=12 (local.get $frame))) (i32.const 0))
  ;; To block here would hold up every other call through this relay.
  (if (i32.ne (local.tee $status (call $cancel-subtask (local.get $subtask))) (i32.const -1))
    (then (return (local.get $status))))
  (call $join (local.get $subtask) (i32.load offset=16 (local.get $frame)))
  (i32.const 1))
