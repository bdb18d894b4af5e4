// What the programs of this folder share. Each prints what it finds, and must print what it does on stock QuickJS.

/** A text that tells apart all the values that the tests use. */
export function describe(value, depth = 0) {
  if (Object.is(value, -0)) return "-0";
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return `function ${value.name}`;
  if (value instanceof Error) return `${value.name}: ${value.message}`;
  if (value === null || typeof value !== "object") return String(value);
  if (depth > 3) return "...";
  const parts = Reflect.ownKeys(value).map((key) => `${String(key)}: ${describe(value[key], depth + 1)}`);
  return `{${parts.join(", ")}}`;
}

/** What `action` returns or throws. */
export function outcome(action, ...args) {
  try {
    return describe(action(...args));
  } catch (error) {
    return `throws ${describe(error)}`;
  }
}

/** Runs `action` with empty caches, with full ones, and after a collection, and prints each distinct outcome. */
export function check(name, action) {
  const outcomes = new Set();
  for (let run = 0; run < 4; run++) {
    if (run === 3) std.gc();
    outcomes.add(outcome(action));
  }
  print(`${name}: ${[...outcomes].join(" then ")}`);
}

/** A short stand-in for many lines of output. */
export function digest(lines) {
  let hash = 0;
  for (const line of lines) for (let n = 0; n < line.length; n++) hash = (Math.imul(hash, 31) + line.charCodeAt(n)) | 0;
  return `${lines.length} lines, ${hash}`;
}
