/** One Deployment, by name. */
export interface DeploymentRef {
  readonly namespace: string;
  readonly name: string;
}

/** All that an autoscaler knows of a Deployment. Failures are as for `PodOps`; a missing Deployment is a 404. */
export interface DeploymentOps {
  /** The Deployment's `spec.replicas`. */
  getReplicas(ref: DeploymentRef, signal?: AbortSignal): Promise<number>;
  /** Sets `spec.replicas` to `to` if it is still `from`, and says whether it was. */
  setReplicas(
    ref: DeploymentRef,
    change: { from: number; to: number },
    signal?: AbortSignal,
  ): Promise<boolean>;
}
