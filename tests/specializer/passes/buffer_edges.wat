;; A load that is not wholly inside the buffer is an ordinary one, and order is unknown outside it.
;; request: [1 2 3 4]
(func $f (param $p i32) (result i32 i32 i32)
  (i32.load offset=1 (local.get $p))
  (i32.load8_u (i32.sub (local.get $p) (i32.const 1)))
  (i32.lt_u (local.get $p) (i32.add (local.get $p) (i32.const 5))))
