// What the client knows of one operation of a shell, and the two usual ways to write one.

export interface Operation {
  /** The script's function is this name after `op_`. Its first argument is the request's id. */
  readonly name: string;
  /**
   * Says what to do if its call ends early. A `command` is killed, and the caller is told if that fails. A `query` is
   * killed too, but what is left of one does no harm. An `upload` cleans up by itself once its input ends.
   */
  readonly kind: 'command' | 'query' | 'upload';
  /** The functions that it needs beyond the script's own, its own last. */
  readonly source: readonly string[];
}

/** Tools word their errors in English, and take names for bytes. */
function subshell(body: string): string {
  return `(\nexport LC_ALL=C${body}\n) 2>&5`;
}

/** An operation with no input. The pod stops it if the connection closes. */
export function query(name: string, shared: readonly string[], body: string): Operation {
  const own = `\nop_${name}() {\nwatch $1\n${subshell(body)} </dev/null\nkip_status=$?\n}`;
  return { name, kind: 'query', source: [...shared, own] };
}

/** An operation whose data follows its request. One that fails may leave some unread, so it is the shell's last. */
export function upload(name: string, shared: readonly string[], body: string): Operation {
  const own = `\nop_${name}() {\n${subshell(body)}\nkip_status=$?\n[ $kip_status = 0 ] || kip_last=unread\n}`;
  return { name, kind: 'upload', source: [...shared, own] };
}
