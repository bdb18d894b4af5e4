// What data.rs writes.

interface Page {
  input: string;
  version: string;
  codeSize: number;
  sharedSize: number;
  outputSize: number;
  seconds: number;
  kinds: string[];
  findings: Finding[];
  handlers: Handler[];
  requests: Specialization[];
}

interface Finding {
  reason: string;
  steps: [text: string, place: string][];
  help: string[];
  requests: number[];
}

interface Handler {
  opcode: number | null;
  function: string;
  line: string | null;
  uses: number;
  bytes: number;
  largest: [bytes: number, request: number];
}

type Tally = [folded: number, elided: number, left: number];

interface Specialization {
  name: string;
  outcome: 'specialized' | 'fell back' | 'skipped';
  bytes: number;
  steps: number;
  micros: number;
  bytecodes: number;
  warnings: number;
  tallies: Tally[];
  listing: string | null;
}

interface Part {
  role: 'entry' | 'bytecode' | 'dispatch' | 'exit';
  offset: number | null;
  handler: number | null;
  bytes: number;
  code: string;
  successors: [part: number, cold: boolean][];
}

// The scripts' own.

type Child = Node | string;

interface Column<Row> {
  title: string;
  /** What it sorts by. Numbers are set to the right, and sort from the largest. */
  key: (row: Row) => number | string;
  cell?: (row: Row) => Child;
}

/** Parts that always run one after the other. */
interface Run {
  first: number;
  last: number;
  bytes: number;
}

/** An edge between runs. */
interface Arc {
  from: number;
  to: number;
  cold: boolean;
}
