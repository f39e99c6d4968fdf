/** A web stream that takes a chunk only when it is read. `first` is a chunk that was taken already. */
export function webStreamOf(
  chunks: AsyncIterator<Uint8Array, unknown>,
  cancel: () => void,
  first?: IteratorResult<Uint8Array, unknown>,
): ReadableStream<Uint8Array> {
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const next = first ?? (await chunks.next());
    first = undefined;
    if (next.done) controller.close();
    else controller.enqueue(next.value);
  };
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
}
