;; A loop whose count the request gives is unrolled, although it has no context.
;; request: _ 3
;; without: unrolling
(func $f (param $at i32) (param $count i32)
  (loop
    (i32.store (local.get $at) (local.get $count))
    (local.set $at (i32.add (local.get $at) (i32.const 4)))
    (br_if 0 (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))
