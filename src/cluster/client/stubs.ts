// The package's entry point is left alone: its clients write a log file under the home folder.
export type * from 'rocketmq-client-nodejs/proto/apache/rocketmq/v2/definition_pb.js';
export { default as definition } from 'rocketmq-client-nodejs/proto/apache/rocketmq/v2/definition_pb.js';
export type * from 'rocketmq-client-nodejs/proto/apache/rocketmq/v2/service_pb.js';
export { default as service } from 'rocketmq-client-nodejs/proto/apache/rocketmq/v2/service_pb.js';
