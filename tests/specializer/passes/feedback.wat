;; With no profile nothing is counted or usual, and with no request in the slot nothing is expected.
;; show: polyfill
(func $f (param $x i32) (result i32 i32 i32 i32)
  (call $profile.count (i32.const 1) (local.get $x))
  (call $profile.recording) (call $profile.usual (i32.const 1)) (call $profile.trusted)
  (call $expect.callee (local.get $x) (i32.const 0x200)))
