/** The times, in milliseconds, of independent arrivals. The same seed gives the same times. */
export function poissonArrivals(requestsPerSecond: number, count: number, seed: number): number[] {
  let counter = seed;
  let now = 0;
  return Array.from({ length: count }, () => {
    // A counter through MurmurHash3's finaliser.
    let bits = (counter = (counter + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    const uniform = (((bits ^ (bits >>> 16)) >>> 0) + 0.5) / 2 ** 32;
    return (now -= (Math.log(uniform) * 1000) / requestsPerSecond);
  });
}
