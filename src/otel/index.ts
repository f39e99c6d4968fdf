/**
 * A pool's metrics and spans, through OpenTelemetry. Needs the optional peer `@opentelemetry/api`.
 * @module otel
 */
export { instrumentPool, type InstrumentOptions } from './instrument-pool.js';
