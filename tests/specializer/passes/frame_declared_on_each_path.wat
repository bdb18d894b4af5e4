;; Neither declaration dominates the store through `$other`. It misses the frame all the same.
(func $resume (i32.store (i32.const 0x400) (i32.const 1)))
(func $f (param $resumes i32) (param $other i32) (result i32) (local $fp i32)
  (if (local.get $resumes)
    (then (call $resume) (local.set $fp (call $frame (i32.const 0x200) (i32.const 2) (i32.const 8))))
    (else (local.set $fp (call $frame (i32.const 0x300) (i32.const 2) (i32.const 8)))))
  (i32.store (local.get $fp) (i32.const 10))
  (i32.store (local.get $other) (i32.const 1))
  (i32.add (i32.load (local.get $fp)) (i32.const 5)))
