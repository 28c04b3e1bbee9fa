AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: polarlambda - coded computation on AWS Lambda
# It cannot be deployed in GovCloud or China, where Lambda cannot send failure records to S3.

Parameters:
  MemorySize:
    Type: Number
    Default: 1769
    MinValue: 128
    MaxValue: 10240
    Description: Memory of each worker in MB. 1769 buys one full vCPU. New accounts may be limited to 3008.
  Timeout:
    Type: Number
    Default: 300
    MinValue: 1
    MaxValue: 900
    Description: Seconds after which Lambda stops a worker.
  Architecture:
    Type: String
    Default: arm64
    AllowedValues: [arm64, x86_64]
    Description: The workers' processor. The built package runs on both; arm64 costs a fifth less.
  LogRetentionDays:
    Type: Number
    Default: 14
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2192, 2557, 2922, 3288, 3653]
    Description: Days to keep the workers' logs.
  WarmWorkers:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Add the function that keeps matrices in memory. Choose false where Lambda refuses tenant isolation.
  SourceBuckets:
    Type: String
    Default: ""
    AllowedPattern: ^([a-z0-9][a-z0-9.-]{1,61}[a-z0-9](,[a-z0-9][a-z0-9.-]{1,61}[a-z0-9])*)?$
    ConstraintDescription: must be bucket names with commas between them, and no spaces, wildcards or s3://
    Description: Private buckets from which matrices may be encoded, as in first,second. Public ones need no entry.

Conditions:
  HasWarmWorkers: !Equals [!Ref WarmWorkers, "true"]
  HasSourceBuckets: !Not [!Equals [!Ref SourceBuckets, ""]]

Resources:
  DataBucket:
    Type: AWS::S3::Bucket
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      OwnershipControls:
        Rules:
          - ObjectOwnership: BucketOwnerEnforced
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      # Clients clean up after themselves; these catch what a crash leaves. No rule may expire matrices/.
      LifecycleConfiguration:
        Rules:
          - {Id: scratch, Status: Enabled, Prefix: scratch/, ExpirationInDays: 7}
          - {Id: jobs, Status: Enabled, Prefix: jobs/, ExpirationInDays: 2}
          - {Id: results, Status: Enabled, Prefix: results/, ExpirationInDays: 2}
          - Id: unfinished-uploads
            Status: Enabled
            AbortIncompleteMultipartUpload: {DaysAfterInitiation: 1}

  DataBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref DataBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: RequireTls
            Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource:
              - !GetAtt DataBucket.Arn
              - !Sub ${DataBucket.Arn}/*
            Condition:
              Bool: {"aws:SecureTransport": "false"}

  # Lambda writes failure records with the worker's role, which then needs PutObject on the whole destination.
  # A bucket of their own keeps that right away from the matrices.
  FailureBucket:
    Type: AWS::S3::Bucket
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      OwnershipControls:
        Rules:
          - ObjectOwnership: BucketOwnerEnforced
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      LifecycleConfiguration:
        Rules:
          - Id: everything
            Status: Enabled
            ExpirationInDays: 1
            AbortIncompleteMultipartUpload: {DaysAfterInitiation: 1}

  FailureBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref FailureBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: RequireTls
            Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource:
              - !GetAtt FailureBucket.Arn
              - !Sub ${FailureBucket.Arn}/*
            Condition:
              Bool: {"aws:SecureTransport": "false"}

  WorkerLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      LogGroupName: !Sub /polarlambda/${AWS::StackName}
      RetentionInDays: !Ref LogRetentionDays

  WorkerRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: lambda.amazonaws.com}
            Action: sts:AssumeRole
      Policies:
        - PolicyName: worker
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Sid: ReadInputs
                Effect: Allow
                Action: s3:GetObject
                Resource:
                  - !Sub ${DataBucket.Arn}/matrices/*
                  - !Sub ${DataBucket.Arn}/scratch/*
                  - !Sub ${DataBucket.Arn}/jobs/*
              - Sid: WriteResults
                Effect: Allow
                Action: [s3:PutObject, s3:DeleteObject]
                Resource: !Sub ${DataBucket.Arn}/results/*
              # Without it S3 answers 403 for a missing key, and an ended job would look like a denied one.
              - Sid: SeeMissingKeys
                Effect: Allow
                Action: s3:ListBucket
                Resource: !GetAtt DataBucket.Arn
              - Sid: RecordFailures
                Effect: Allow
                Action: s3:PutObject
                Resource: !Sub ${FailureBucket.Arn}/*
                Condition:
                  StringEquals: {"s3:ResourceAccount": !Ref "AWS::AccountId"}
              # Lambda requires this of a destination too.
              - Sid: ListFailures
                Effect: Allow
                Action: s3:ListBucket
                Resource: !GetAtt FailureBucket.Arn
                Condition:
                  StringEquals: {"s3:ResourceAccount": !Ref "AWS::AccountId"}
              - Sid: WriteLogs
                Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt WorkerLogs.Arn

  Worker:
    Type: AWS::Serverless::Function
    Metadata:
      # The default builder needs Python 3.13 or Docker, and fixes the architecture before it has been asked for.
      BuildMethod: makefile
      WorkingDirectory: .
    Properties:
      Description: Applies a linear operation to one coded block
      CodeUri: lambdas/
      Handler: polarlambda_worker.handler.handler
      Runtime: python3.13
      Architectures:
        - !Ref Architecture
      MemorySize: !Ref MemorySize
      Timeout: !Ref Timeout
      Role: !GetAtt WorkerRole.Arn
      LoggingConfig:
        LogGroup: !Ref WorkerLogs
      Environment:
        Variables:
          POLARLAMBDA_BUCKET: !Ref DataBucket
          POLARLAMBDA_FAILURE_BUCKET: !Ref FailureBucket
          POLARLAMBDA_WARM_FUNCTION: !If [HasWarmWorkers, !Ref WarmWorker, !Ref "AWS::NoValue"]
          POLARLAMBDA_ENCODER_FUNCTION: !Ref Encoder

  WorkerInvokeConfig:
    Type: AWS::Lambda::EventInvokeConfig
    Properties:
      FunctionName: !Ref Worker
      Qualifier: $LATEST
      # Lambda's first retry comes a minute later. The client invokes again sooner, and only if it must.
      MaximumRetryAttempts: 0
      MaximumEventAgeInSeconds: 300
      DestinationConfig:
        OnFailure:
          Destination: !GetAtt FailureBucket.Arn

  # Tenant isolation can be set only when a function is created, and each call must then name a tenant.
  WarmWorker:
    Type: AWS::Serverless::Function
    Condition: HasWarmWorkers
    Metadata:
      BuildMethod: makefile
      WorkingDirectory: .
    Properties:
      Description: Applies a linear operation to coded blocks that it keeps in memory
      CodeUri: lambdas/
      Handler: polarlambda_worker.handler.handler
      Runtime: python3.13
      Architectures:
        - !Ref Architecture
      MemorySize: !Ref MemorySize
      Timeout: !Ref Timeout
      Role: !GetAtt WorkerRole.Arn
      TenancyConfig:
        TenantIsolationMode: PER_TENANT
      LoggingConfig:
        LogGroup: !Ref WorkerLogs
      Environment:
        Variables:
          POLARLAMBDA_BUCKET: !Ref DataBucket

  WarmWorkerInvokeConfig:
    Type: AWS::Lambda::EventInvokeConfig
    Condition: HasWarmWorkers
    Properties:
      FunctionName: !Ref WarmWorker
      Qualifier: $LATEST
      MaximumRetryAttempts: 0
      MaximumEventAgeInSeconds: 300

  # The encoder writes drafts. Only a client can make one a named matrix.
  EncoderRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: lambda.amazonaws.com}
            Action: sts:AssumeRole
      Policies:
        - PolicyName: encoder
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Sid: ReadInputs
                Effect: Allow
                Action: s3:GetObject
                Resource:
                  - !Sub ${DataBucket.Arn}/matrices/*
                  - !Sub ${DataBucket.Arn}/scratch/*
                  - !Sub ${DataBucket.Arn}/jobs/*
              - Sid: WriteDrafts
                Effect: Allow
                Action: [s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]
                Resource: !Sub ${DataBucket.Arn}/scratch/*
              - Sid: SeeMissingKeys
                Effect: Allow
                Action: s3:ListBucket
                Resource: !GetAtt DataBucket.Arn
              - Sid: WriteLogs
                Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt WorkerLogs.Arn
              # CloudFormation cannot map over a list, so the names are joined with the text between two ARNs.
              # That text must be literal, which leaves a wildcard for the partition.
              - !If
                - HasSourceBuckets
                - Sid: ListSources
                  Effect: Allow
                  Action: s3:ListBucket
                  Resource: !Split
                    - ","
                    - !Sub
                      - arn:*:s3:::${Names}
                      - Names: !Join [",arn:*:s3:::", !Split [",", !Ref SourceBuckets]]
                - !Ref AWS::NoValue
              - !If
                - HasSourceBuckets
                - Sid: ReadSources
                  Effect: Allow
                  Action: s3:GetObject
                  Resource: !Split
                    - ","
                    - !Sub
                      - arn:*:s3:::${Names}/*
                      - Names: !Join ["/*,arn:*:s3:::", !Split [",", !Ref SourceBuckets]]
                - !Ref AWS::NoValue

  Encoder:
    Type: AWS::Serverless::Function
    Metadata:
      BuildMethod: makefile
      WorkingDirectory: .
    Properties:
      Description: Encodes and transposes matrices that are in S3
      CodeUri: lambdas/
      Handler: polarlambda_worker.handler.handler
      Runtime: python3.13
      Architectures:
        - !Ref Architecture
      MemorySize: !Ref MemorySize
      Timeout: 900
      Role: !GetAtt EncoderRole.Arn
      LoggingConfig:
        LogGroup: !Ref WorkerLogs
      Environment:
        Variables:
          POLARLAMBDA_BUCKET: !Ref DataBucket
          # glibc would keep the buffers that each thread frees in an arena of that thread's own.
          MALLOC_ARENA_MAX: "1"

  EncoderInvokeConfig:
    Type: AWS::Lambda::EventInvokeConfig
    Properties:
      FunctionName: !Ref Encoder
      Qualifier: $LATEST
      MaximumRetryAttempts: 0
      MaximumEventAgeInSeconds: 300

  ClientPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Store matrices and run jobs with polarlambda
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: UseData
            Effect: Allow
            Action: [s3:GetObject, s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]
            Resource:
              - !Sub ${DataBucket.Arn}/matrices/*
              - !Sub ${DataBucket.Arn}/scratch/*
              - !Sub ${DataBucket.Arn}/jobs/*
              - !Sub ${DataBucket.Arn}/results/*
          # Naming a matrix copies its objects, and CopyObject carries their annotations along.
          - Sid: CopyMatrices
            Effect: Allow
            Action: [s3:GetObjectAnnotation, s3:PutObjectAnnotation]
            Resource:
              - !Sub ${DataBucket.Arn}/matrices/*
              - !Sub ${DataBucket.Arn}/scratch/*
          - Sid: ReadFailures
            Effect: Allow
            Action: [s3:GetObject, s3:DeleteObject]
            Resource: !Sub ${FailureBucket.Arn}/*
          - Sid: Poll
            Effect: Allow
            Action: s3:ListBucket
            Resource:
              - !GetAtt DataBucket.Arn
              - !GetAtt FailureBucket.Arn
          - Sid: Invoke
            Effect: Allow
            Action: lambda:InvokeFunction
            Resource:
              - !GetAtt Worker.Arn
              - !If [HasWarmWorkers, !GetAtt WarmWorker.Arn, !Ref "AWS::NoValue"]
              - !GetAtt Encoder.Arn
          # This action has no resource to name.
          - Sid: ReadConcurrencyQuota
            Effect: Allow
            Action: lambda:GetAccountSettings
            Resource: "*"
          # A lookup by name may be checked against stack/NAME/* or against the full id. This matches both.
          - Sid: ReadOutputs
            Effect: Allow
            Action: cloudformation:DescribeStacks
            Resource: !Sub arn:${AWS::Partition}:cloudformation:${AWS::Region}:${AWS::AccountId}:stack/${AWS::StackName}/*
          - !If
            - HasSourceBuckets
            - Sid: ListSources
              Effect: Allow
              Action: s3:ListBucket
              Resource: !Split
                - ","
                - !Sub
                  - arn:*:s3:::${Names}
                  - Names: !Join [",arn:*:s3:::", !Split [",", !Ref SourceBuckets]]
            - !Ref AWS::NoValue
          - !If
            - HasSourceBuckets
            - Sid: ReadSources
              Effect: Allow
              Action: s3:GetObject
              Resource: !Split
                - ","
                - !Sub
                  - arn:*:s3:::${Names}/*
                  - Names: !Join ["/*,arn:*:s3:::", !Split [",", !Ref SourceBuckets]]
            - !Ref AWS::NoValue

Outputs:
  BucketName:
    Description: The bucket of matrices, jobs and results
    Value: !Ref DataBucket
  FunctionName:
    Description: The worker function
    Value: !Ref Worker
  FailureBucketName:
    Description: The bucket in which Lambda records the workers it stopped
    Value: !Ref FailureBucket
  ClientPolicyArn:
    Description: Attach this policy to each user or role that runs jobs
    Value: !Ref ClientPolicy
