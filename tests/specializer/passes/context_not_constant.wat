;; A context that is not constant earns a warning, and the path goes on.
(func $f (param $x i32) (result i32)
  (call $trace.line (i32.const 12))
  (call $push.context (local.get $x))
  (i32.add (local.get $x) (i32.const 1)))
