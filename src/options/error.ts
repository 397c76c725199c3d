import { escapeControls, show } from "../diagnostics/show.js";

/** One mistake in a filter's options. */
export interface ConfigProblem {
  readonly filter: string;
  readonly option: string;
  readonly value: unknown;
  /** What is wrong, and what to write instead. */
  readonly fix: string;
}

/** Thrown by a factory whose options are wrong. It lists every mistake at once. */
export class FilterConfigError extends TypeError {
  override readonly name = "FilterConfigError";
  readonly problems: readonly ConfigProblem[];

  constructor(problems: readonly ConfigProblem[]) {
    const lines = problems.map(({ filter, option, value, fix }) =>
      escapeControls(`${filter}: ${option} is ${show(value)}. ${fix}`),
    );
    super(lines.length > 1 ? `${lines.length} problems\n- ${lines.join("\n- ")}` : lines[0]);
    this.problems = problems;
  }
}
